/* The disk tier: a second, larger cache of the same objects, in one LMDB file.
 *
 * An index in memory lists what is there and runs the replacement policy. The tier's own threads do
 * all of its I/O, so no worker waits for the disk. This header is for the rest of the store. Fills
 * use pending_write.h, requests use async_load.h and stream_read.h, and moves and the admin API use
 * walk.h. */
#pragma once

#include "site/config.h"
#include "store/purges/purge_file.h"
#include "store/ram/object.h"

struct disk;

/* One site's part of the disk tier. */
struct site_disk;

struct disk *disk_create(const struct cache_settings *settings);

/* Opens the cache file for the sites that are open by then, and drops the objects of all others. A
 * cache file that does not match `purges`, as just loaded, is discarded. On failure, says why in
 * `errors`. */
bool disk_open(struct disk *disk, const char *dir, const struct purge_file *purges,
               struct buffer *errors);

/* Sets how far the purge file has been synced, for the next commit to record. */
void disk_set_purge_position(struct disk *disk, struct purge_file_position position);

/* The stamp of the last commit that is safe from a power cut. Takes no lock. */
int64_t disk_synced_stamp(const struct disk *disk);

/* Starts the threads. The purge lists must hold the purges of earlier runs by then. */
bool disk_start(struct disk *disk);

/* Writes what is queued, and frees the tier. False if a load, fill or reply was leaked. */
bool disk_destroy(struct disk *disk);

/* Call after a purge, or after a site has closed. */
void disk_wake_maintenance(struct disk *disk);

/* An open site_disk holds a reference to its site_cache, as does each of its entries. */
struct site_disk *site_disk_create(struct disk *disk, struct site_cache *cache, const char *name,
                                   struct purge_list *purge_list);
void site_disk_destroy(struct site_disk *site);

/* The first call opens the site. A `limit` of 0 means none. */
void site_disk_set_limit(struct site_disk *site, uint64_t limit);
void site_disk_close(struct site_disk *site);

/* Saves the site's key fingerprint in the file. Returns the previous one, or 0 if it is unknown. */
uint64_t site_disk_set_key_fingerprint(struct site_disk *site, uint64_t key_fingerprint);

/* Everything on disk reflects the purges up to this stamp, even after a power cut. */
int64_t site_disk_swept_stamp(const struct site_disk *site);

/* A number that changes whenever the key's copies do. It is 0 if there are known to be none. */
uint64_t site_disk_key_version(struct site_disk *site, struct span key);

/* Removes every variant of the key. Returns true if one could still come back, from a load under
 * way or after a crash, in which case the caller must also purge the key. */
bool site_disk_invalidate(struct site_disk *site, struct span key);

/* Removes the copy of this variant, unless it is from a later fetch. */
void site_disk_remove(struct site_disk *site, const struct object *object);

/* Raises the count of requests for this variant's copy to `frequency`. */
void site_disk_raise_frequency(struct site_disk *site, const struct object *object,
                               double frequency);

/* The number by which the index knows an object's key and variant. Takes no lock. */
uint64_t site_disk_usage_key(const struct site_disk *site, const struct object *object);

/* Whether so much waits to be written that a caller who can wait should add no more. */
bool disk_is_backlogged(struct disk *disk);

struct disk_stats {
    uint64_t bytes; /* used in the file, including queued writes */
    uint64_t limit;
    uint64_t objects;
    uint64_t evictions;
    uint64_t dropped_writes;
    uint64_t errors;  /* failed commits and discarded files; not kept by site */
    uint64_t pending; /* changes not yet in the file; not kept by site */
};

struct disk_stats site_disk_stats(struct site_disk *site);
struct disk_stats disk_stats(struct disk *disk);

/* How many reads can be under way at once. */
size_t disk_reader_count(void);

/* Upgrades (upgrade.c): the disk tier's part of the functions in store/store.h. */

/* In the old process. disk_freeze appends the ids of the bodies in use to `pins`, and one of the
 * other two follows it. */
void disk_freeze(struct disk *disk, struct buffer *pins);
void disk_thaw(struct disk *disk);
void disk_hand_off(struct disk *disk);

/* In the new process, in this order. The first comes before disk_open. */
bool disk_pin_bodies(struct disk *disk, struct span pins);
void disk_take_over(struct disk *disk);
void disk_unpin_bodies(struct disk *disk);
