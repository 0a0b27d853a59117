/* Putting objects into the RAM tier and taking them out. This is for the rest of store/; other
 * folders use store/store_writer.h, which writes to both tiers. Any thread may call any function.
 *
 * The RAM limit covers bodies, heads, the index, the replacement policy's records and fills in
 * progress. */
#pragma once

#include "store/ram/site_cache.h"

/* The RAM lock guards the replacement policies and every change to the index, for all sites. Hits
 * never take it. The other functions here take it themselves. */
void ram_lock(const struct site_cache *cache);

/* Also fills some holes in the slabs, by moving stored objects that nobody has a reference to. */
void ram_unlock(const struct site_cache *cache);

/* Whether `bytes` more would fit with no eviction. */
bool ram_has_room(struct site_cache *cache, uint64_t bytes);

/* Fills. Each ends in ram_commit or ram_abandon. `replaced` is the stale copy, or NULL. */

/* Makes room for an object with `length` bytes of body. Call it first with the expected length, and
 * then before each addition, because room that takes many victims is made only as the bytes arrive.
 * False if the object is not worth what it would evict. `frequency` is how many requests the object
 * has had elsewhere, or 0 if a request has just missed it. */
bool ram_reserve(struct object *fill, struct object *replaced, uint64_t length, double frequency);

void ram_commit(struct object *fill, struct object *replaced);
void ram_abandon(struct object *fill);

/* Promotions from disk. One that has begun ends in ram_commit_promotion, once the body is whole, or
 * in ram_abandon. A body that is still to be read grows through ram_reserve. */

/* Makes room for the object, with `length` bytes of body, unless RAM has its variant already. A
 * `frequency` of 0 means that a request has just asked for it. Any other is the number of requests
 * that it has had, and it then gets only room that is free. */
bool ram_begin_promotion(struct object *object, uint64_t length, double frequency);
void ram_commit_promotion(struct object *object);

/* Replaces a stale object with the compact copy of it that a 304 has freshened. */
void ram_freshen(struct object *freshened, struct object *replaced);

/* Removes one object, if it is still there. */
void ram_remove(struct object *object);

/* Removes every variant of a key. */
void ram_remove_key(struct site_cache *cache, struct key key);

/* For a new object that RAM will not have: removes `replaced` and any older copy of its variant. */
void ram_remove_superseded(const struct object *object, struct object *replaced);
