/* A worker's own cache of the few objects that it is asked for thousands of times a second.
 *
 * An ordinary hit writes to its index shard's lock and to its object, so workers that all want one
 * object would contend for those. With the object in its hot cache, a worker finds it, counts its
 * hits, and takes and returns references in memory of its own. An entry lasts a few milliseconds,
 * and is void as soon as anything changes in the object's shard. */
#pragma once

#include "store/ram/index.h"

struct hot_cache;

/* It serves the loop's thread from the loop's next turn on. NULL if memory ran out. */
struct hot_cache *hot_cache_create(struct loop *loop);

/* Call once the loop has stopped. */
void hot_cache_destroy(struct hot_cache *hot_cache);

/* The rest is for the store. It uses the calling thread's hot cache, if that has one. */

/* Like index_find, which it calls unless the object is hot. */
struct object *hot_cache_find(struct index *index, struct site_cache *cache, struct key key,
                              struct vary_matcher *matcher, bool *known);

/* Each returns false, having done nothing, unless the object is in this thread's hot cache. */
bool hot_cache_count_hit(const struct object *object);
bool hot_cache_recycle_reference(const struct object *object);
