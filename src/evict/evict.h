/* Replacement: which entries a full cache gives up, and whether a newcomer is worth them.
 *
 * A policy sees only keys and sizes. It does no I/O, reads no clock, and owns no entry: the cache
 * embeds one in each object and keeps its own count of bytes. The cache makes one call at a time,
 * except for evict_hit. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct evict;

struct evict_entry {
    uint64_t key;  /* a well-mixed hash, set by the cache */
    uint64_t size; /* set by the cache, and fixed while the entry is resident */
    /* The rest belongs to the policy. */
};

/* `seed` drives the policy's random draws. */
struct evict *evict_create(uint64_t seed);
void evict_destroy(struct evict *evict);

/* A request found `entry`. Takes no lock and may run on any thread alongside any other call,
 * even just after the entry stopped being resident. */
void evict_hit(struct evict *evict, struct evict_entry *entry);

/* A request missed. Readies `newcomer`, whose key and size are set, from what is remembered of its
 * key. It ends in evict_insert or evict_refuse, and its size may grow until then. */
void evict_miss(struct evict *evict, struct evict_entry *newcomer);

/* Told of each victim, which is no longer resident and may be freed. */
typedef void evict_drop(struct evict_entry *victim, void *context);

/* Evicts residents whose sizes add up to at least `bytes`. Evicts nothing and returns false if
 * there are too few, or if they are worth more than `contender`. The contender is a newcomer, a
 * resident (which is then never a victim), or NULL to evict whatever the victims are worth. */
bool evict_make_room(struct evict *evict, struct evict_entry *contender, uint64_t bytes,
                     evict_drop *drop, void *context);

/* Makes a newcomer resident; it may be a copy of the one that evict_miss readied.
 * False if memory ran out. */
bool evict_insert(struct evict *evict, struct evict_entry *newcomer);

/* The newcomer is not kept, but its requests are remembered. */
void evict_refuse(struct evict *evict, struct evict_entry *newcomer);

/* `successor`, whose key and size are set, takes over a resident's place and record. */
void evict_replace(struct evict *evict, struct evict_entry *resident,
                   struct evict_entry *successor);

/* The cache gives up a resident for reasons of its own. Its requests are remembered. */
void evict_remove(struct evict *evict, struct evict_entry *resident);

/* The memory that the policy holds outside the entries, history included. */
size_t evict_footprint(const struct evict *evict);
