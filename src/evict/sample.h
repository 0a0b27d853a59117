/* Judging the residents by a random few of them, at a cost that does not grow with their number. */
#pragma once

#include "evict/engine.h"

/* The lowest in worth of a fresh draw and the last one's runners-up; NULL if none is allowed. */
struct evict_entry *sample_lowest(struct evict *evict, const struct search *search);

/* To be called when `entry` stops being resident. */
void sample_forget(struct evict *evict, const struct evict_entry *entry);

/* Estimates the mean worth, weighted by size, of the lowest `bytes` of residents. */
double sample_forecast(struct evict *evict, const struct search *search, uint64_t bytes);
