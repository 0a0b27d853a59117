/* Who lives in RAM: admission, eviction and moves between partitions. Private to this folder, and
 * called with the store's lock held. */
#pragma once

#include "store/ram/private.h"

static inline struct partition *partition_of(struct site_cache *cache)
{
    return cache->quota.pooled ? &cache->store->pool : &cache->own;
}

static inline bool is_resident(const struct object *object)
{
    return object && object->ram_state >= RAM_POOL_RESIDENT;
}

/* The policy that has the object as a resident or a candidate, or NULL. Needs no lock. */
struct evict *partition_policy_of(const struct object *object);

uint64_t partition_bytes(const struct partition *partition);

/* Whether the object's key was lately taken out by partition_remove. */
bool partition_was_removed(const struct object *object);

/* Whether the policy's history has the object's key and variant. */
bool partition_remembers(const struct object *object);

/* Makes a candidate of an object. With a `frequency` of 0 a request has just missed it; with any
 * other it has had so many. */
void partition_add_candidate(struct object *object, double frequency);
void partition_reject(struct object *candidate);

/* Makes room for `bytes` more on the shelf, unless the victims are worth more than `candidate`,
 * which is a candidate or a resident. */
bool partition_make_room(struct site_cache *cache, struct object *candidate, uint64_t bytes);

enum room {
    ROOM_REFUSED,
    ROOM_PROMISED, /* the contender is worth it, but most of the victims are still there */
    ROOM_MADE,
};

/* partition_make_room, in a time that does not grow with `bytes`. */
enum room partition_begin_room(struct site_cache *cache, struct object *candidate, uint64_t bytes);

/* With no eviction. */
bool partition_has_room(struct site_cache *cache, uint64_t bytes);

/* Stores a settled object, which is a candidate unless `replaced` is resident. */
void partition_insert(struct object *object, struct object *replaced);

/* For reasons other than room. */
void partition_remove(struct object *resident);

/* Releases the store's lock after work that may have freed objects. It first closes some of the
 * holes that they left, by moving objects that nobody is using. */
void ram_unlock(struct store *store);

/* Takes the allotment at once. The content follows through the two below. */
void partition_set_quota(struct site_cache *cache, struct site_quota quota);

/* Each does a short piece of what is left to move or evict, and returns false if nothing was. */
bool partition_migrate(struct site_cache *cache);
bool partition_shrink(struct site_cache *cache);
