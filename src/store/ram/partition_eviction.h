/* Admission to RAM's partitions, eviction from them, and changes of a site's quota. Private to the
 * store. The caller holds the RAM lock, unless a function says otherwise.
 *
 * An object is a candidate while it is being filled, and a resident once it is stored. */
#pragma once

#include "store/ram/private.h"

/* The partition that the site's new objects go to. */
static inline struct partition *partition_of(struct site_cache *cache)
{
    return cache->quota.pooled ? &cache->ram->pool : &cache->own;
}

/* The policy that has the object as a resident or a candidate, or NULL. Needs no lock. */
struct evict *partition_policy_of(const struct object *object);

/* What the partition holds, with its policy's own records. */
uint64_t partition_bytes(const struct partition *partition);

/* Why the object's key is not in RAM: it was removed, evicted or never seen. */
enum miss_kind partition_miss_kind(const struct object *object);

/* A `frequency` of 0 means that a request has just missed the object. Any other is the number of
 * requests that it has had. */
void partition_add_candidate(struct object *object, double frequency);
void partition_reject(struct object *candidate);

/* Evicts until the site has room for `bytes` more. False if the victims are worth more than
 * `candidate`, which may also be a resident. With NULL they are evicted whatever their worth. */
bool partition_make_room(struct site_cache *cache, struct object *candidate, uint64_t bytes);

enum room {
    ROOM_REFUSED,
    ROOM_PROMISED, /* the candidate is admitted, but most of the victims are still there */
    ROOM_MADE,
};

/* Like partition_make_room, in a time that does not grow with `bytes`. */
enum room partition_begin_room(struct site_cache *cache, struct object *candidate, uint64_t bytes);

/* Whether `bytes` more would fit with no eviction. */
bool partition_has_room(struct site_cache *cache, uint64_t bytes);

/* Makes a resident of a compact object, in the place of `replaced` if that is one. */
void partition_insert(struct object *object, struct object *replaced);

/* Removes a resident that is purged or out of date. It does not count as an eviction. */
void partition_remove(struct object *resident);

/* Fills some holes in the slabs, by moving residents that nobody has a reference to. */
void partition_defragment(struct ram *ram);

/* The new limits apply at once. The two functions below then bring the content in line. */
void partition_set_quota(struct site_cache *cache, struct site_quota quota);

/* Each takes the lock, does a short piece of its work, and returns false if none was left. The
 * first moves objects to the site's new partition, and the second evicts what exceeds its quota. */
bool partition_relocate(struct site_cache *cache);
bool partition_shrink(struct site_cache *cache);
