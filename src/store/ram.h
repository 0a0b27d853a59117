/* Who lives in RAM: admission, eviction and moves between partitions. Private to this folder, and
 * called with the store's lock held. */
#pragma once

#include "store/private.h"

static inline struct partition *ram_home(struct shelf *shelf)
{
    return shelf->allotment.pooled ? &shelf->store->pool : &shelf->own;
}

static inline bool ram_holds(const struct object *object)
{
    return object && object->residence >= RESIDENCE_POOL;
}

/* The policy that has the object as a resident or a candidate, or NULL. Needs no lock. */
struct evict *ram_policy_of(const struct object *object);

uint64_t ram_partition_bytes(const struct partition *partition);

/* Whether the object's key was lately taken out by ram_remove. */
bool ram_was_removed(const struct object *object);

/* Whether the policy's history has the object's key and variant. */
bool ram_remembers(const struct object *object);

/* Makes a candidate of an object. With a `frequency` of 0 a request has just missed it; with any
 * other it has had so many. */
void ram_nominate(struct object *object, double frequency);
void ram_refuse(struct object *candidate);

/* Makes room for `bytes` more on the shelf, unless the victims are worth more than `contender`,
 * which is a candidate or a resident. */
bool ram_make_room(struct shelf *shelf, struct object *contender, uint64_t bytes);

enum room {
    ROOM_REFUSED,
    ROOM_PROMISED, /* the contender is worth it, but most of the victims are still there */
    ROOM_MADE,
};

/* ram_make_room, in a time that does not grow with `bytes`. */
enum room ram_begin_room(struct shelf *shelf, struct object *contender, uint64_t bytes);

/* With no eviction. */
bool ram_has_room(struct shelf *shelf, uint64_t bytes);

/* Stores a settled object, which is a candidate unless `predecessor` is resident. */
void ram_insert(struct object *object, struct object *predecessor);

/* For reasons other than room. */
void ram_remove(struct object *resident);

/* Releases the store's lock after work that may have freed objects. It first closes some of the
 * holes that they left, by moving objects that nobody is using. */
void ram_unlock(struct store *store);

/* Takes the allotment at once. The content follows through the two below. */
void ram_allot(struct shelf *shelf, struct allotment allotment);

/* Each does a short piece of what is left to move or evict, and returns false if nothing was. */
bool ram_move_strays(struct shelf *shelf);
bool ram_shrink(struct shelf *shelf);
