/* The insides of the store, for its own folders alone. */
#pragma once

#include "store/ram/index.h"
#include "store/store.h"

/* RAM under one limit and one replacement policy: the pool, or a site's own. */
struct partition {
    struct evict *evict;
    _Alignas(CACHE_LINE) atomic_size_t charged;
    uint64_t limit;
};

struct site_cache {
    struct store *store;
    char *site;
    uint64_t seed;
    uint64_t key_fingerprint;    /* with no rack to keep it; 0 if it is not known */
    struct site_disk *site_disk; /* NULL with no disk tier */
    struct purge_list purge_list;

    /* Under the store's lock. */
    struct partition own;
    struct account account;
    bool open;

    struct site_quota quota;
    struct object **objects; /* in RAM, in no order */
    size_t object_count;
    size_t object_capacity;
    size_t unmigrated;       /* objects still in the partition that the shelf has left */
    size_t migration_cursor; /* the objects from here on are not strays */
    uint64_t evictions;
    uint64_t chosen_bytes; /* victims picked in the round of evictions `chosen_in` */
    uint64_t chosen_in;
    LIST_ENTRY(site_cache) link;

    atomic_uint references; /* written by disk hits and holds, so away from what hits read */
    atomic_uint_fast64_t purges;

    /* The housekeeper's own. */
    int64_t swept;    /* RAM is clear of what the purges up to this stamp cover */
    int64_t sweeping; /* the stamp that the sweep under way will reach, or 0 */
    size_t sweep_cursor;
    int64_t sweep_started;
    int64_t next_sweep;
};

#define RECENT_REMOVALS 16384

struct store {
    struct index *index;
    struct state_dir *state_dir;
    struct disk *disk; /* or NULL */
    struct housekeeper *housekeeper;
    struct partition pool;

    /* Guards the policies and every change to the index. Hits never take it. */
    pthread_mutex_t lock;
    LIST_HEAD(, site_cache) caches; /* only the housekeeper takes one out */
    uint64_t caches_created;
    bool pool_has_protected; /* some of its residents are not for everybody to evict */
    uint64_t round;          /* of evictions */
    size_t round_victims;
    uint64_t draws;
    enum evict_policy policy;
    uint32_t recent_removals[RECENT_REMOVALS]; /* to tell purged from evicted, by usage key */
};

void site_cache_destroy(struct site_cache *cache);

/* One batch of site_cache_for_each, from a `*cursor` that starts as SIZE_MAX. Returns whether there
 * is more. With no `visit`, it only applies the purges. */
bool site_cache_walk(struct site_cache *cache, size_t *cursor,
                     bool (*visit)(void *context, struct object *object), void *context);

/* The first shelf, or the one after. For the housekeeper, or while it is not yet working. */
struct site_cache *store_next_site_cache(struct store *store, struct site_cache *cache);
