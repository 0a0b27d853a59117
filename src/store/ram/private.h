/* The RAM tier's structures, for ram/ and the files at the top of store/. */
#pragma once

#include "base/mutex.h"
#include "site/shares.h"
#include "store/purges/sweep.h"
#include "store/ram/index.h"
#include "store/ram/ram.h"

/* RAM under one limit and one replacement policy: the shared pool, or one site's static share. */
struct partition {
    struct evict *evict;
    _Alignas(CACHE_LINE) atomic_size_t charged;
    uint64_t limit;
};

struct site_cache {
    struct ram *ram;
    char *site;
    uint64_t seed;
    uint64_t key_fingerprint;    /* used if there is no disk tier to keep it; 0 if unknown */
    struct site_disk *site_disk; /* NULL with no disk tier */
    struct purge_list purge_list;

    /* Under the RAM lock. */
    struct partition own;
    struct account account;
    bool open; /* it has a quota, and so may store objects */

    struct site_quota quota;
    struct object **objects; /* in RAM, in no order */
    size_t object_count;
    size_t object_capacity;
    size_t misplaced;         /* objects still in the partition that the site has left */
    size_t relocation_cursor; /* no object from here on is misplaced */
    uint64_t evictions;
    uint64_t chosen_bytes; /* of the site's victims in the round of evictions `chosen_in` */
    uint64_t chosen_in;
    LIST_ENTRY(site_cache) link;

    /* Disk hits and hot caches write this, so it lies apart from what RAM hits read. */
    atomic_uint references;
    atomic_uint_fast64_t purges;

    struct sweep sweep; /* the housekeeper's own */
};

#define RECENT_REMOVALS 16384

struct ram {
    struct index *index;
    struct partition pool;

    pthread_mutex_t lock;           /* the RAM lock of ram.h */
    LIST_HEAD(, site_cache) caches; /* only the housekeeper removes one */
    uint64_t caches_created;
    bool pool_has_protected; /* it may hold objects that other sites must not evict */
    uint64_t round;          /* counts rounds of evictions */
    size_t round_victims;
    uint64_t draws; /* counts random choices of a victim, and seeds the next */
    enum evict_policy policy;

    /* Hashes of keys that were removed and not evicted, to tell the kinds of miss apart. */
    uint32_t recent_removals[RECENT_REMOVALS];
};

/* Returns the site cache after `cache`, or the first for NULL. Only the housekeeper may iterate, or
 * another thread while it is not working, since it destroys those that are unused. */
struct site_cache *site_cache_next(struct ram *ram, struct site_cache *cache);

/* Does one batch of site_cache_for_each, from a `*cursor` that starts as SIZE_MAX. Returns whether
 * there is more. With no `visit`, it only applies the purges. */
bool site_cache_walk(struct site_cache *cache, size_t *cursor,
                     bool (*visit)(void *context, struct object *object), void *context);
