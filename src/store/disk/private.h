/* The insides of the disk tier, for this folder alone.
 * The disk's lock guards every field that does not say otherwise. It is never held across I/O. */
#pragma once

#include "evict/pages.h"
#include "store/disk/disk.h"
#include "store/disk/transaction.h"

/* The file's records are read into the catalogue by sections of the hashes' range: in order in the
 * background, and ahead of that when a request needs one. */
#define SECTION_BITS 16
#define SECTION_COUNT (1U << SECTION_BITS)

/* The memory that may wait for the writer. Beyond it, writes are dropped. */
#define BACKLOG_LIMIT (32 * MIB)

enum entry_state {
    ENTRY_FILLING, /* it has room, but no request can find it yet */
    ENTRY_LISTED,
    ENTRY_GONE, /* its body stays in the file until nobody holds the entry */
};

/* One object on disk, or on its way there or out. */
struct disk_entry {
    struct disk_entry *next; /* in its bucket */
    struct disk_entry *next_chore;
    struct rack *rack;
    struct deposit *deposit; /* NULL when the file has all of it */
    uint64_t key_hash;
    _Atomic uint64_t number; /* of its body; 0 until the writer has met it */
    uint64_t length;         /* of its body, once that is whole */
    struct edition edition;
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
struct deposit {
    struct disk_entry *entry;
    struct object *object; /* its latest head, once it is listed */
    struct object *source; /* has the body, until all of that is in the file */
    bool streams;
    uint64_t chunks_stored;
    uint64_t unwritten; /* its part of the disk's */
    size_t backlog;     /* likewise */
    LIST_HEAD(, waiter) waiters;

    /* The writer's own, once `source` is set. */
    struct body_reader reader;
    struct task wake;
    uint64_t chunks_copied;
    struct buffer tail; /* of a stream: less than a chunk */
    bool copied;
};

/* For more of a body to be stored. */
struct waiter {
    struct task *wake;
    bool listed;
    LIST_ENTRY(waiter) link;
};

/* A point in the queue of chores. */
struct milestone {
    uint64_t position;
    uint64_t failures;
};

struct rack {
    struct disk *disk;
    struct shelf *shelf;
    struct ledger *ledger;
    const char *site;

    /* Tells this site's objects from those of one that had its name before. Fixed while serving. */
    uint64_t tenure;

    uint64_t keying; /* see site/keying.h; 0 if it is not known */
    bool open;
    bool enrolled; /* among the disk's racks */
    TAILQ_ENTRY(rack) link;
    struct pages entries; /* those listed, in no order */
    struct disk_figures figures;

    uint64_t latest_ram_request; /* the refill thread's own: as of its last count */

    /* The keeper's own. */
    _Atomic int64_t swept;
    int64_t sweeping; /* the stamp that the sweep under way will reach, or 0 */
    size_t sweep_cursor;
    bool sweep_is_queued; /* all that is left of it is for the writer to reach `sweep_end` */
    struct milestone sweep_end;
    int64_t sweep_started;
    int64_t next_sweep;
    size_t review_cursor;
};

struct disk {
    /* Fixed while serving. */
    struct volume *volume;
    struct writer *writer;
    struct readers *readers;
    struct keeper *keeper;
    struct refill *refill;
    struct rack *orphans; /* for what is in the file and belongs to no open rack */

    atomic_bool stopping;
    atomic_bool catalogue_is_whole; /* every section has been read */

    /* Bodies with lower numbers went with a discarded file. */
    _Atomic uint64_t oldest_number;

    /* Memory of whole bodies that have been read for a reply and that RAM has not taken. */
    struct account transit;
    atomic_size_t transit_total;

    pthread_mutex_t lock;
    TAILQ_HEAD(, rack) racks; /* only the keeper takes one out */
    void *racks_by_tenure;
    uint64_t roster_version;
    uint64_t roster_saved; /* the version that the file has */
    struct purge_log_position purge_position;

    struct evict *evict;
    struct pages buckets;
    size_t bucket_count;
    size_t hashed_count;
    uint64_t draws;
    uint64_t first_number; /* of this run */
    uint8_t sections_read[SECTION_COUNT / 8];

    int64_t room;       /* in the file, once the chores are done; less than 0 calls for evictions */
    uint64_t target;    /* the most that the tables may take */
    uint64_t unwritten; /* room given out and not yet used */
    uint64_t discarding; /* room that the chores will free */
    size_t backlog;      /* memory that deposits hold */
    struct disk_figures figures;

    struct disk_entry *first_chore;
    struct disk_entry *last_chore;
    uint64_t chores_queued; /* these three count from the start */
    uint64_t chores_taken;
    uint64_t chores_done;
    uint64_t failures;
    bool writer_roused;

    struct buffer loans; /* an array, for loans.c */
};

static inline void rack_count_dropped(struct rack *rack)
{
    rack->figures.dropped_writes++;
    rack->disk->figures.dropped_writes++;
}

static inline void disk_lock(struct disk *disk)
{
    pthread_mutex_lock(&disk->lock);
}

static inline void disk_unlock(struct disk *disk)
{
    pthread_mutex_unlock(&disk->lock);
}
