/* The disk tier's internal types, for this directory only.
 *
 * The disk's lock guards every field that does not say otherwise. It is never held across I/O. */
#pragma once

#include "base/mutex.h"
#include "evict/pages.h"
#include "store/disk/disk.h"
#include "store/disk/transaction.h"
#include "store/purges/sweep.h"

/* The index is loaded from the file one range of key hashes at a time. */
#define HASH_RANGE_BITS 16
#define HASH_RANGE_COUNT (1U << HASH_RANGE_BITS)

/* How much memory pending writes may hold. Further writes are dropped. */
#define BACKLOG_LIMIT (32 * MIB)

/* A small machine gets more reader threads than cores, since each sleeps through a cold read. */
#define FEWEST_READERS 4
#define MOST_READERS 32

/* An entry only moves down this list, and may skip ENTRY_LIVE. */
enum entry_state {
    ENTRY_FILLING, /* space is reserved, but no request can find it yet */
    ENTRY_LIVE,    /* requests find it, and the index holds a reference */
    ENTRY_REMOVED, /* its body stays in the file until the last reference goes */
};

/* One object that is in the file, or is waiting to be written or erased. */
struct disk_entry {
    struct disk_entry *next; /* in its bucket */
    struct disk_entry *next_queued;
    struct site_disk *site;
    struct pending_write *pending; /* NULL once all of it is in the file */
    uint64_t key_hash;
    _Atomic uint64_t body_id; /* 0 until the writer starts on the body; never reused */
    uint64_t length;          /* of the body, once all of that is in the file */
    struct object_version version;
    struct evict_entry usage;
    uint32_t slot;      /* in its site's `entries` */
    uint32_t head_hash; /* identifies the response that a 304 freshens */
    atomic_uint references;
    float saved_frequency;     /* the frequency in its record */
    uint16_t last_ram_request; /* low bits of the latest RAM hit that has been counted here */
    uint8_t state;
    atomic_bool broken; /* its body cannot be completed or read */
    bool hashed;        /* it is in a bucket, from entry_publish until it is freed */
    bool queued;        /* it is in the write queue, which holds a reference */
    bool discarding;    /* its size is counted in the disk's `discarding` */
    bool erased;        /* nothing of it is in the file */
};

/* The part of an entry that is not in the file yet. */
struct pending_write {
    struct disk_entry *entry;
    struct object *object;  /* has the latest head, once the entry is live */
    struct object *source;  /* has the body, until all of that is in the file */
    bool streams;           /* the body is written while it arrives */
    uint64_t chunks_stored; /* how many have been committed */
    uint64_t unwritten;     /* its share of the disk's `unwritten` */
    size_t backlog;         /* its share of the disk's `backlog` */
    LIST_HEAD(, chunk_waiter) waiters;

    /* Only the writer thread uses these, once `source` is set. */
    struct body_reader reader;
    struct task wake;
    uint64_t chunks_copied; /* committed, or in the open batch */
    struct buffer tail;     /* bytes that do not fill a chunk yet */
    bool copied;            /* the last chunk too */
};

/* A streamed read that waits for more chunks of a pending write to be committed. */
struct chunk_waiter {
    struct task *wake;
    bool listed;
    LIST_ENTRY(chunk_waiter) link;
};

/* A position in the write queue, to wait until everything before it has been committed. */
struct write_barrier {
    uint64_t position;
    uint64_t failures;
};

struct site_disk {
    struct disk *disk;
    struct site_cache *cache;
    struct purge_list *purge_list;
    const char *name;

    /* Tells its objects from those of an earlier site of the same name. Fixed while serving. */
    uint64_t id;

    uint64_t key_fingerprint; /* see site/key_fingerprint.h; 0 if it is not known */
    bool open;
    bool registered; /* it has been added to the disk's `sites` */
    TAILQ_ENTRY(site_disk) link;
    struct pages entries; /* the live ones, in no order */
    struct disk_stats stats;

    /* Only the tier copier uses this: the latest RAM hit that it saw on its last pass. */
    uint64_t latest_ram_request;

    /* Only the maintenance thread changes these. */
    struct sweep sweep;
    struct write_barrier sweep_end; /* set when the sweep's walk ends */
    size_t frequency_cursor;
};

struct disk {
    /* Fixed while serving. */
    struct volume *volume;
    struct disk_writer *writer;
    struct loop *readers[MOST_READERS]; /* the threads that take page faults for the workers */
    size_t reader_count;
    struct disk_maintenance *maintenance;
    struct tier_copier *tier_copier;
    struct site_disk *orphans; /* owns what is in the file and belongs to no open site */

    atomic_bool stopping;
    atomic_bool index_is_loaded;

    /* Bodies with lower ids were in a file that has been discarded. */
    _Atomic uint64_t oldest_body_id;

    /* The memory of bodies that were read whole for a response, and that RAM has not admitted. */
    struct account read_memory;
    atomic_size_t read_memory_total;

    atomic_size_t next_reader;

    pthread_mutex_t lock;
    TAILQ_HEAD(, site_disk) sites; /* while serving, only the maintenance thread removes one */
    void *sites_by_id;             /* a tsearch tree */
    uint64_t sites_version;
    uint64_t saved_sites_version; /* the version that the file has */
    struct purge_file_position purge_position;

    struct evict *evict;
    struct pages buckets;
    size_t bucket_count;
    size_t hashed_count;
    uint64_t draws;         /* seeds the random choice of a site's victims */
    uint64_t first_body_id; /* of this run */
    uint8_t loaded_ranges[HASH_RANGE_COUNT / 8];

    int64_t free_bytes;  /* once the queue is written; below 0, the writer evicts */
    uint64_t target;     /* the most bytes that the tables may take */
    uint64_t unwritten;  /* bytes reserved and not yet written */
    uint64_t discarding; /* bytes that queued erasures will free */
    size_t backlog;      /* memory that pending writes hold */
    struct disk_stats stats;

    struct disk_entry *first_queued;
    struct disk_entry *last_queued;
    uint64_t writes_queued; /* these four are totals since the start */
    uint64_t writes_taken;
    uint64_t writes_done;
    uint64_t failures;
    bool writer_is_awake;

    struct buffer pins; /* upgrade.c's array of struct pinned_body */
};

static inline void disk_lock(struct disk *disk)
{
    mutex_lock(&disk->lock);
}

static inline void disk_unlock(struct disk *disk)
{
    mutex_unlock(&disk->lock);
}

/* The reader threads take turns. Needs no lock. */
static inline struct loop *disk_next_reader(struct disk *disk)
{
    return disk->readers[disk->next_reader++ % disk->reader_count];
}

/* Returns an array of the sites that ends with NULL, or NULL if there are none. Each site stays
 * until disk_release_sites. Takes the lock. */
struct site_disk **disk_retain_sites(struct disk *disk);
void disk_release_sites(struct site_disk **sites);

/* maintenance.c's thread. */
struct disk_maintenance *disk_maintenance_start(struct disk *disk);
void disk_maintenance_stop(struct disk_maintenance *maintenance);

/* Only before any thread has started. False if memory ran out. */
bool site_disk_set_id(struct site_disk *site, uint64_t id);

/* The caller holds the lock for the rest. */

/* Has the writer save the list of sites again. */
void disk_mark_sites_changed(struct disk *disk);

/* The open site with this id, or else `orphans`. */
struct site_disk *disk_find_site(struct disk *disk, uint64_t id);

/* Takes the site out of the disk's list, which releases its site_cache. */
void site_disk_unregister(struct site_disk *site);

static inline void site_disk_count_dropped(struct site_disk *site)
{
    ASSERT_LOCKED(&site->disk->lock);
    site->stats.dropped_writes++;
    site->disk->stats.dropped_writes++;
}

/* Retains a newly loaded entry if the old process of an upgrade is reading its body. */
void disk_retain_if_pinned(struct disk *disk, struct disk_entry *entry);
