/* The store's own structure and its housekeeper, for the files at the top of store/ and for
 * migration/. */
#pragma once

#include "store/purges/purge_file.h"
#include "store/ram/private.h"
#include "store/state/saved_clock.h"
#include "store/store.h"

struct store {
    struct state_dir *state_dir; /* or NULL */
    struct disk *disk;           /* or NULL */
    struct housekeeper *housekeeper;
    struct ram ram;
    struct purge_file purge_file;
    struct saved_clock clock;
    struct holdoff failed_purge_log;
};

static inline struct store *store_of(const struct site_cache *cache)
{
    return CONTAINER_OF(cache->ram, struct store, ram);
}

/* Writes and syncs the purges so far. Returns 0 or an errno. Only the housekeeper may call it, or
 * another thread while it is not working. */
int store_write_purges(struct store *store);

/* Tells the purge file that purges have left the lists, so that it records which cache files are
 * too old to do without them. For the same callers. */
void store_note_retired_purges(struct store *store);

/* Its objects must be gone. */
void site_cache_destroy(struct site_cache *cache);

struct housekeeper *housekeeper_create(struct store *store);
bool housekeeper_start(struct housekeeper *housekeeper);
void housekeeper_destroy(struct housekeeper *housekeeper);
void housekeeper_wake(struct housekeeper *housekeeper);

/* Waits for the housekeeper's turn to end, and keeps it from starting another until resumed. */
void housekeeper_pause(struct housekeeper *housekeeper);
void housekeeper_resume(struct housekeeper *housekeeper);
