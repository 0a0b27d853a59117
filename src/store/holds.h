/* A worker's hold on the few objects that it is asked for thousands of times a second.
 *
 * An ordinary hit writes to its index shard's lock and to its object, and workers that all want one
 * object would queue for those. A hold lets a worker find the object, count its hits and take and
 * return references in memory of its own. It lasts a few milliseconds, and is void as soon as
 * anything changes in the object's shard. */
#pragma once

#include "store/index.h"

struct holds;

/* They serve the loop's thread from its next turn on. NULL if memory ran out. */
struct holds *holds_create(struct loop *loop);

/* Once the loop has stopped. */
void holds_destroy(struct holds *holds);

/* The rest is for the store, on any thread. */

/* As index_find. */
struct object *holds_find(struct index *index, struct shelf *shelf, struct key key,
                          struct selector *selector, bool *known);

/* Each returns false, having done nothing, unless this thread holds the object. */
bool holds_count_hit(const struct object *object);
bool holds_take_reference(const struct object *object);
