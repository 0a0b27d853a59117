/* The cache's contents, site by site, in RAM and on disk. This header has the life of the store and
 * of its site caches, purging and statistics. ram/site_cache.h finds objects, and store_writer.h
 * stores them. Any thread may call any function unless it says otherwise. */
#pragma once

#include "site/shares.h"
#include "store/disk/disk.h"
#include "store/ram/site_cache.h"
#include "store/state/state_dir.h"

struct store;

/* `state_dir` holds the purges and the disk tier. It may be NULL, and must outlive the store. */
struct store *store_create(const struct cache_settings *settings, struct state_dir *state_dir);

/* False if a site cache or its memory was still in use, which is logged as a leak. */
bool store_destroy(struct store *store);

/* NULL with no disk tier. */
struct disk *store_disk(const struct store *store);

/* The new site cache stores nothing until store_set_quotas gives it a quota. */
struct site_cache *site_cache_create(struct store *store, const char *site);

/* Gives each of `caches` its quota and the shared pool its size, and closes all other site caches
 * for good. Content that has to move or go does so in the background, the least valuable first.
 * Main thread only. */
void store_set_quotas(struct store *store, struct site_cache *const *caches,
                      const struct site_quota *quotas, size_t count, uint64_t pool);

/* Loads the purges and opens the disk tier of earlier runs, and starts the store's threads. Call it
 * once, after the first store_set_quotas and before serving. On failure it says why in `errors`. */
bool store_recover(struct store *store, struct buffer *errors);

/* Records the site's key fingerprint. Returns whether its content was stored under another, in this
 * run or an earlier one. Main thread only, after store_recover. */
bool site_cache_update_key_fingerprint(struct site_cache *cache, uint64_t key_fingerprint);

/* Purging. */

/* The purge is in force on return, and is saved soon after. If memory ran out, this logs that and
 * returns false. */
bool site_cache_purge(struct site_cache *cache, const struct purge *purge);

/* Removes every variant of a key from both tiers. */
void site_cache_invalidate(struct site_cache *cache, struct key key);

/* Blocks until the purges so far have been synced. Returns 0 or an errno. Main thread only. */
int store_sync_purges(struct store *store);

/* How far the purge file has been synced. */
struct purge_file_position store_purge_position(struct store *store);

/* The cluster's log keeps a purge_file_position. Within a second of this call the purge file
 * records that position's `latest`, so that a start can tell if the log is an old copy. */
void store_note_cluster_log(struct store *store, int64_t stamp);

/* The last stamp given to store_note_cluster_log, in this run or an earlier one, or else 0. */
int64_t store_cluster_log(struct store *store);

/* Waiting for the store's background work. */

/* `done` is posted once `finished` is true. */
struct store_waiter {
    struct task *done;
    atomic_bool finished;
    int error; /* 0 or an errno */

    struct store *store; /* NULL unless a wait has begun */
    bool awaits_resize;
    uint64_t turn; /* the housekeeper's, when the wait began */
    LIST_ENTRY(store_waiter) link;
};

/* Finishes when every purge so far would survive a crash. */
void store_await_purges(struct store *store, struct store_waiter *waiter, struct task *done);

/* Finishes when every site cache is within its quota. */
void store_await_resize(struct store *store, struct store_waiter *waiter, struct task *done);

/* Call before a waiter is freed, finished or not. Harmless on a zeroed one. */
void store_waiter_cancel(struct store_waiter *waiter);

/* Statistics. */

struct site_cache_stats {
    uint64_t ram_bytes;
    uint64_t ram_limit;
    uint64_t ram_objects;
    uint64_t ram_evictions;
    uint64_t purges;
    struct disk_stats disk;
};

struct store_stats {
    uint64_t ram_bytes; /* all sites', and the policies' own records */
    uint64_t ram_objects;
    struct disk_stats disk;
};

struct site_cache_stats site_cache_stats(struct site_cache *cache);
struct store_stats store_stats(struct store *store);

/* Upgrades, in which the state directory passes from one process to the next. Main thread only. */

/* In the old process, with its workers paused: writes all that is queued, and holds up further
 * writes until store_thaw or store_hand_off. `pins` gets a line of text that names the bodies on
 * disk which clients are still reading. */
void store_freeze(struct store *store, struct buffer *pins);

/* The new process has failed and is gone, so writing resumes. */
void store_thaw(struct store *store);

/* The new process has the directory. This one never writes to it again, and reads only the pinned
 * bodies. */
void store_hand_off(struct store *store);

/* In the new process, before store_recover. No object on disk changes until store_take_over, so
 * that the old process can go on if this one fails. The bodies in `pins` stay until
 * store_unpin_bodies, even if they are evicted or purged. False if memory ran out. */
bool store_pin_bodies(struct store *store, struct span pins);
void store_take_over(struct store *store);
void store_unpin_bodies(struct store *store);
