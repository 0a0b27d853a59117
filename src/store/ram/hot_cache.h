/* A worker's hold on the few objects that it is asked for thousands of times a second.
 *
 * An ordinary hit writes to its index shard's lock and to its object, and workers that all want one
 * object would queue for those. A hold lets a worker find the object, count its hits and take and
 * return references in memory of its own. It lasts a few milliseconds, and is void as soon as
 * anything changes in the object's shard. */
#pragma once

#include "store/ram/index.h"

struct hot_cache;

/* They serve the loop's thread from its next turn on. NULL if memory ran out. */
struct hot_cache *hot_cache_create(struct loop *loop);

/* Once the loop has stopped. */
void hot_cache_destroy(struct hot_cache *hot_cache);

/* The rest is for the store, on any thread. */

/* As index_find. */
struct object *hot_cache_find(struct index *index, struct site_cache *cache, struct key key,
                              struct vary_matcher *matcher, bool *known);

/* Each returns false, having done nothing, unless this thread holds the object. */
bool hot_cache_count_hit(const struct object *object);
bool hot_cache_recycle_reference(const struct object *object);
