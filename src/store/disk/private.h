/* The insides of the disk tier, for this folder alone.
 * The disk's lock guards every field that does not say otherwise. It is never held across I/O. */
#pragma once

#include "base/mutex.h"
#include "evict/pages.h"
#include "store/disk/disk.h"
#include "store/disk/transaction.h"

/* The file's records are read into the catalogue by sections of the hashes' range: in order in the
 * background, and ahead of that when a request needs one. */
#define HASH_RANGE_BITS 16
#define HASH_RANGE_COUNT (1U << HASH_RANGE_BITS)

/* The memory that may wait for the writer. Beyond it, writes are dropped. */
#define BACKLOG_LIMIT (32 * MIB)

enum entry_state {
    ENTRY_FILLING, /* it has room, but no request can find it yet */
    ENTRY_LIVE,
    ENTRY_REMOVED, /* its body stays in the file until nobody holds the entry */
};

/* One object on disk, or on its way there or out. */
struct disk_entry {
    struct disk_entry *next; /* in its bucket */
    struct disk_entry *next_queued;
    struct site_disk *site;
    struct pending_write *pending; /* NULL when the file has all of it */
    uint64_t key_hash;
    _Atomic uint64_t body_id; /* of its body; 0 until the writer has met it */
    uint64_t length;          /* of its body, once that is whole */
    struct object_version version;
    struct evict_entry usage;
    uint32_t slot;      /* in its rack's list */
    uint32_t head_hash; /* to know the copy that a 304 renews */
    atomic_uint references;
    float saved_frequency;
    uint16_t last_ram_request; /* its low bits, when they were last counted here */
    uint8_t state;
    atomic_bool broken; /* its body cannot be completed or read */
    bool hashed;        /* it is in a bucket: from its listing until it is freed */
    bool queued;        /* among the chores */
    bool discarding;    /* its size is in the disk's */
    bool erased;        /* from the file */
};

/* What is still to be written of an entry. */
struct pending_write {
    struct disk_entry *entry;
    struct object *object; /* its latest head, once it is listed */
    struct object *source; /* has the body, until all of that is in the file */
    bool streams;
    uint64_t chunks_stored;
    uint64_t unwritten; /* its part of the disk's */
    size_t backlog;     /* likewise */
    LIST_HEAD(, chunk_waiter) waiters;

    /* The writer's own, once `source` is set. */
    struct body_reader reader;
    struct task wake;
    uint64_t chunks_copied;
    struct buffer tail; /* of a stream: less than a chunk */
    bool copied;
};

/* For more of a body to be stored. */
struct chunk_waiter {
    struct task *wake;
    bool listed;
    LIST_ENTRY(chunk_waiter) link;
};

/* A point in the queue of chores. */
struct write_barrier {
    uint64_t position;
    uint64_t failures;
};

struct site_disk {
    struct disk *disk;
    struct site_cache *cache;
    struct purge_list *purge_list;
    const char *name;

    /* Tells this site's objects from those of one that had its name before. Fixed while serving. */
    uint64_t id;

    uint64_t key_fingerprint; /* see site/key_fingerprint.h; 0 if it is not known */
    bool open;
    bool registered; /* among the disk's racks */
    TAILQ_ENTRY(site_disk) link;
    struct pages entries; /* those listed, in no order */
    struct disk_stats stats;

    uint64_t latest_ram_request; /* the refill thread's own: as of its last count */

    /* The keeper's own. */
    _Atomic int64_t swept;
    int64_t sweeping; /* the stamp that the sweep under way will reach, or 0 */
    size_t sweep_cursor;
    bool sweep_is_queued; /* all that is left of it is for the writer to reach `sweep_end` */
    struct write_barrier sweep_end;
    int64_t sweep_started;
    int64_t next_sweep;
    size_t frequency_cursor;
};

struct disk {
    /* Fixed while serving. */
    struct volume *volume;
    struct disk_writer *writer;
    struct disk_readers *readers;
    struct disk_sweeper *sweeper;
    struct promoter *promoter;
    struct site_disk *orphans; /* for what is in the file and belongs to no open rack */

    atomic_bool stopping;
    atomic_bool index_is_loaded; /* every section has been read */

    /* Bodies with lower numbers went with a discarded file. */
    _Atomic uint64_t oldest_body_id;

    /* Memory of whole bodies that have been read for a reply and that RAM has not taken. */
    struct account read_memory;
    atomic_size_t read_memory_total;

    pthread_mutex_t lock;
    TAILQ_HEAD(, site_disk) sites; /* only the keeper takes one out */
    void *sites_by_id;
    uint64_t sites_version;
    uint64_t saved_sites_version; /* the version that the file has */
    struct purge_file_position purge_position;

    struct evict *evict;
    struct pages buckets;
    size_t bucket_count;
    size_t hashed_count;
    uint64_t draws;
    uint64_t first_body_id; /* of this run */
    uint8_t loaded_ranges[HASH_RANGE_COUNT / 8];

    int64_t free_bytes; /* in the file, once the chores are done; less than 0 calls for evictions */
    uint64_t target;    /* the most that the tables may take */
    uint64_t unwritten; /* room given out and not yet used */
    uint64_t discarding; /* room that the chores will free */
    size_t backlog;      /* memory that deposits hold */
    struct disk_stats stats;

    struct disk_entry *first_queued;
    struct disk_entry *last_queued;
    uint64_t writes_queued; /* these three count from the start */
    uint64_t writes_taken;
    uint64_t writes_done;
    uint64_t failures;
    bool writer_is_awake;

    struct buffer pins; /* an array, for upgrade.c */
};

static inline void site_disk_count_dropped(struct site_disk *site)
{
    site->stats.dropped_writes++;
    site->disk->stats.dropped_writes++;
}

static inline void disk_lock(struct disk *disk)
{
    mutex_lock(&disk->lock);
}

static inline void disk_unlock(struct disk *disk)
{
    mutex_unlock(&disk->lock);
}
