/* Replacement policies: which entries a full cache evicts, and whether a newcomer is worth
 * admitting.
 *
 * A policy sees only keys and sizes. It does no I/O, reads no clock and owns no entry: the cache
 * embeds one in each object and counts its own bytes. The cache must serialize all calls except
 * evict_hit and evict_hits. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct evict;

/* docs/replacement.md describes each. */
enum evict_policy {
    EVICT_LFU,
    EVICT_LFU_BYTES,
    EVICT_LFU_CLASSIC,
    EVICT_LFU_AGING,
    EVICT_LRU,
    EVICT_SLRU,
    EVICT_LRU_K,
    EVICT_SIZE,
    EVICT_GDS_HITS,
    EVICT_GDS_BYTES,
    EVICT_KERNEL,
    EVICT_POLICY_COUNT
};

/* The names in the configuration, in the order above, then NULL. */
extern const char *const evict_policy_names[EVICT_POLICY_COUNT + 1];

/* What a policy knows of a key, small enough to keep after the object has gone. */
struct evict_record {
    uint32_t time;        /* of a request: the low bits of the request clock */
    uint16_t count;       /* of requests, packed */
    uint8_t decayed_at;   /* the decay clock when `count` was right */
    uint8_t age_observed; /* how much of the wait since `time` rate.c has counted, packed */
};

struct evict_entry {
    uint64_t key;  /* a well-mixed hash, set by the cache */
    uint64_t size; /* set by the cache, and fixed while the entry is resident */

    /* The rest belongs to the policy. */
    _Atomic uint64_t last_request;
    _Atomic uint32_t hits;
    uint32_t slot;
    union {
        struct evict_record record; /* lfu.c's */
        _Atomic double mark;        /* ranking.c's */
    };
};

/* `seed` drives the policy's random draws. NULL if memory ran out. */
struct evict *evict_create(enum evict_policy policy, uint64_t seed);

/* Touches no entry, so the residents may have been freed already. Accepts NULL. */
void evict_destroy(struct evict *evict);

/* Records a hit. Takes no lock and may run on any thread alongside any other call, even just after
 * the entry stopped being resident. */
void evict_hit(struct evict *evict, struct evict_entry *entry);

/* The same for `count` requests in quick succession. */
void evict_hits(struct evict *evict, struct evict_entry *entry, uint32_t count);

/* Records a miss, and initializes `newcomer` from its key's ghost, if there is one. Set its key and
 * size first; the size may grow later. Follow with evict_insert or evict_refuse. */
void evict_miss(struct evict *evict, struct evict_entry *newcomer);

/* Use in place of evict_miss for an object that no request asked for. Initializes `newcomer` as if
 * it had had `requests`, a figure from evict_frequency. */
void evict_seed(struct evict *evict, struct evict_entry *newcomer, double requests);

/* Whether `key` has a ghost: it was evicted, refused or removed not long ago. Ask before
 * evict_miss, which removes the ghost. */
bool evict_remembers(const struct evict *evict, uint64_t key);

/* Called for each victim, which is no longer resident and may be freed. It must not call the
 * policy. */
typedef void evict_drop(struct evict_entry *victim, void *context);

/* Evicts residents whose sizes add up to at least `bytes`. Evicts nothing and returns false if
 * there are too few, or if they are worth more than `candidate`. The candidate is a newcomer, a
 * resident (which is then never a victim), or NULL to evict whatever the victims are worth. Only
 * lfu and lfu-bytes ever refuse a candidate. */
bool evict_make_room(struct evict *evict, struct evict_entry *candidate, uint64_t bytes,
                     evict_drop *drop, void *context);

/* Narrows the choice of victims. Its functions are given evict_make_room_among's `context`. */
struct evict_filter {
    /* Whether `resident` may be the next victim. */
    bool (*allows)(const struct evict_entry *resident, void *context);

    /* Optional. Told of each victim as it is chosen, so that `allows` can keep to a quota. None is
     * dropped until all are chosen, and none at all if the call fails. */
    void (*chosen)(const struct evict_entry *victim, void *context);

    /* Optional. Offers a resident to consider, at random or in rotation, or NULL to pass a turn.
     * Without it the policy looks at no more than 4,096 residents for each victim, and so may
     * overlook a group that is under a thousandth of the whole. */
    struct evict_entry *(*draw)(void *context);
};

/* evict_make_room, with only the victims that `filter` allows. */
bool evict_make_room_among(struct evict *evict, struct evict_entry *candidate, uint64_t bytes,
                           const struct evict_filter *filter, evict_drop *drop, void *context);

#define EVICT_BATCH 128

/* As either of the above, with `filter` or NULL, in bounded time: it judges the candidate against
 * all of `bytes`, but stops after EVICT_BATCH victims and returns true. */
bool evict_make_some_room(struct evict *evict, struct evict_entry *candidate, uint64_t bytes,
                          const struct evict_filter *filter, evict_drop *drop, void *context);

/* Makes a newcomer resident; it may be a copy of the one that evict_miss initialized. Returns false
 * if memory ran out. */
bool evict_insert(struct evict *evict, struct evict_entry *newcomer);

/* Declines a newcomer. A ghost remembers its requests. */
void evict_refuse(struct evict *evict, struct evict_entry *newcomer);

/* `successor`, whose key and size are set, takes over a resident's place and record. */
void evict_replace(struct evict *evict, struct evict_entry *resident,
                   struct evict_entry *successor);

/* Removes a resident that the cache drops for its own reasons. A ghost remembers its requests. */
void evict_remove(struct evict *evict, struct evict_entry *resident);

/* How many requests a resident or a newcomer has had, decayed if the policy forgets. */
double evict_frequency(struct evict *evict, struct evict_entry *entry);

/* A score for choosing among a few residents under any policy. It grows with their requests, and
 * falls with the time since the last. */
double evict_recent_use(struct evict *evict, struct evict_entry *resident);

/* For tests: the hits and misses so far, less the few that other threads have yet to report. */
uint64_t evict_requests(const struct evict *evict);

/* The memory that the policy holds outside the entries, ghosts included. */
size_t evict_footprint(const struct evict *evict);
