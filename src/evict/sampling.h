/* Judging the residents by a random few of them, at a cost that does not grow with their number. */
#pragma once

#include "evict/engine.h"

/* The lowest in worth of a fresh draw and the last one's runners-up; NULL if none is allowed. */
struct evict_entry *sampling_lowest(struct evict *evict, const struct victim_search *search);

/* To be called when `entry` stops being resident. */
void sampling_forget(struct evict *evict, const struct evict_entry *entry);

/* Estimates the mean worth, weighted by size, of the lowest `bytes` of residents. */
double sampling_forecast(struct evict *evict, const struct victim_search *search, uint64_t bytes);
