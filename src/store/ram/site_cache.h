/* One site's part of the store: finding its objects in RAM, and checking objects against its
 * purges. store.h has what involves the disk tier too. Any thread may call any function. */
#pragma once

#include "rules/vary.h"
#include "site/counters.h"
#include "store/purges/purge_list.h"
#include "store/ram/object.h"

/* Whoever has a reference to an object must have one to its site cache too. */
struct site_cache;
struct site_disk;

struct site_cache *site_cache_retain(struct site_cache *cache);
void site_cache_release(struct site_cache *cache);

/* The seed that the site's keys are hashed with. No two site caches have the same. */
uint64_t site_cache_hash_seed(const struct site_cache *cache);

/* The site's part of the disk tier, or NULL if there is no disk tier. */
struct site_disk *site_cache_disk(const struct site_cache *cache);

/* Finding objects. Purges are applied first, so none of these gives an object that one covers. */

/* Returns the variant that suits the matcher's request, retained, or NULL. `*known` tells whether
 * the key has any variant. Unless a purge applies, this allocates nothing and locks one shard of
 * the index at most. */
struct object *site_cache_find(struct site_cache *cache, struct key key,
                               struct vary_matcher *matcher, bool *known);

/* Returns the first object with this `hash` that `suits`, which is called under a lock. */
struct object *site_cache_find_by_hash(struct site_cache *cache, uint32_t hash,
                                       bool (*suits)(const struct object *object,
                                                     const void *context),
                                       const void *context);

/* Calls `visit`, with no lock held, at least once for each object that stays in RAM throughout. It
 * stops if `visit` returns false. This takes too long for a worker. */
void site_cache_for_each(struct site_cache *cache,
                         bool (*visit)(void *context, struct object *object), void *context);

/* Purges. */

/* Whether so many purges await a sweep that callers who can refuse or delay one should. */
bool site_cache_purge_backlog_full(const struct site_cache *cache);

/* Checks an object, stored or not, against the purges since its fetch began. */
struct purge_verdict object_check_purges(struct object *object);

/* Returns a stale copy of the object after a soft purge, and NULL after a hard one. */
struct object *purge_verdict_apply(struct purge_verdict verdict, const struct object *object);

/* Whether any purge applies to the object, hard or soft. */
static inline bool object_is_purged(struct object *object)
{
    return !purge_verdict_is_clear(object_check_purges(object));
}

/* An object's standing in RAM. */

/* Counts a request for the object. Takes no lock. */
void ram_count_hit(struct object *object);

/* How many requests the object has had, as the replacement policy weighs them. */
double ram_frequency(struct object *object);

/* Why an object that has just been fetched was not in RAM. Ask before starting to store it. */
enum miss_kind ram_miss_kind(const struct object *fill);

/* Whether the object is stored in RAM just now. False for NULL. */
static inline bool ram_contains(const struct object *object)
{
    return object && object->ram_state >= RAM_POOL_RESIDENT;
}

/* Whether the object's body, which must not be inline, counts towards `ram`. A body that has just
 * been read from disk does not. */
bool ram_body_is_charged(const struct object *object);
