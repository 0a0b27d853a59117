/* The store's own thread, for all that would hold a worker up: syncing purges, sweeping out what
 * they cover, and moving or evicting content after a change of allotments. It works in short
 * stints and rests between them. Private to this folder. */
#pragma once

#include "store/ram/private.h"

/* Its thread starts with store_recover. */
struct housekeeper *housekeeper_create(struct store *store);
void housekeeper_destroy(struct housekeeper *housekeeper);

/* Stops it between two turns, with every purge so far saved unless it returns an errno. When it
 * goes on it writes their file afresh, since another process may have had it. */
int housekeeper_pause(struct housekeeper *housekeeper);
void housekeeper_resume(struct housekeeper *housekeeper);

void housekeeper_wake(struct housekeeper *housekeeper);
bool housekeeper_enter_purge(struct housekeeper *housekeeper, struct site_cache *cache,
                             const struct purge *purge);
