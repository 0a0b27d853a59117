/* The disk tier: a second, larger store of the same objects, in one LMDB file.
 *
 * A catalogue in memory lists what is there and runs the replacement policy. One thread writes,
 * several read, and one does the upkeep, so no worker waits for the disk. This header is for the
 * store; fills use pending_write.h, requests load.h and stream_read.h, and operators walk.h. */
#pragma once

#include "site/config.h"
#include "store/purges/purge_file.h"
#include "store/ram/object.h"

struct disk;

/* One shelf's part of the disk tier. */
struct site_disk;

struct disk *disk_create(const struct cache_settings *settings);

/* What a start has found of the file of purges. */
struct purge_file_state {
    bool is_missing;
    struct purge_file_position position;
    int64_t oldest_disk_stamp; /* an earlier cache file may need purges that it has forgotten */
};

/* Opens the file for the racks that are open by now, and forgets what other sites had there. If it
 * does not go with the file of purges, it is discarded. Otherwise says why in `errors`. */
bool disk_open(struct disk *disk, const char *dir, const struct purge_file_state *purges,
               struct buffer *errors);

/* Has the file keep how far the file of purges has been synced, from its next commit on. */
void disk_set_purge_position(struct disk *disk, struct purge_file_position position);

/* The stamp of the last commit that is safe from a power cut. Takes no lock. */
int64_t disk_synced_stamp(const struct disk *disk);

/* Once the ledgers hold the purges of earlier runs. */
bool disk_start(struct disk *disk);

/* Writes what is queued. No load, fill or reply may be left; false if one was. */
bool disk_destroy(struct disk *disk);

/* For a server that starts with no disk tier. */
bool disk_delete(const char *dir, struct buffer *errors);

/* There are new purges or limits. */
void disk_wake_sweeper(struct disk *disk);

/* An open rack holds on to its shelf, as does each object in it. */
struct site_disk *site_disk_create(struct disk *disk, struct site_cache *cache, const char *name,
                                   struct purge_list *purge_list);
void site_disk_destroy(struct site_disk *site);

/* Opens the rack if it is new. A `limit` of 0 is none. */
void site_disk_set_limit(struct site_disk *site, uint64_t limit);
void site_disk_close(struct site_disk *site);

/* Has the file keep the site's keying. Returns the one before, or 0 if that is not known. */
uint64_t site_disk_set_key_fingerprint(struct site_disk *site, uint64_t key_fingerprint);

/* No purge up to this stamp can be undone by anything on disk, even after a power cut. */
int64_t site_disk_swept_stamp(const struct site_disk *site);

/* Changes whenever the key's copies do, and is 0 if it is known that there are none. */
uint64_t site_disk_key_version(struct site_disk *site, struct span key);

/* Removes every variant of the key. Returns whether one might yet come back, from a load under way
 * or after a crash, so that a purge is needed as well. */
bool site_disk_invalidate(struct site_disk *site, struct span key);

/* Removes the copy of this variant, unless it is from a later fetch. */
void site_disk_remove(struct site_disk *site, const struct object *object);

/* Raises the count of requests for this variant's copy to `frequency`. */
void site_disk_raise_frequency(struct site_disk *site, const struct object *object,
                               double frequency);

/* What stands for an object's key and variant in the catalogue. Takes no lock. */
uint64_t site_disk_usage_key(const struct site_disk *site, const struct object *object);

/* Whether so much waits to be written that whoever can wait should add no more. */
bool disk_is_backlogged(struct disk *disk);

struct disk_stats {
    uint64_t bytes; /* of the file, with what is still queued */
    uint64_t limit;
    uint64_t objects;
    uint64_t evictions;
    uint64_t dropped_writes;
    uint64_t errors;  /* for the whole tier alone: failed commits and discarded files */
    uint64_t pending; /* for the whole tier alone: changes not yet in the file */
};

struct disk_stats site_disk_stats(struct site_disk *site);
struct disk_stats disk_stats(struct disk *disk);

/* How many reads can be under way at once. */
size_t disk_reader_count(void);
