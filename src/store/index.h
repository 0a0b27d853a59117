/* The objects in RAM by key: a hash table in shards, each with its own lock and size.
 * The variants of one key share a chain, in which the last to enter RAM comes first.
 * The index holds no references. */
#pragma once

#include "rules/vary.h"
#include "store/object.h"

struct index;

struct index *index_create(void);
void index_destroy(struct index *index);

/* The variant that suits the selector's request, retained, or NULL. `*known` tells whether the key
 * has any variant. */
struct object *index_find(struct index *index, const struct shelf *shelf, struct key key,
                          struct selector *selector, bool *known);

/* Whether index_find may give a newer variant for some request that matches this one. */
bool index_is_shadowed(struct index *index, const struct object *object);

/* Changes whenever an object with this hash enters or leaves, and for some others. Takes no lock.
 */
uint32_t index_version(const struct index *index, uint32_t hash);

/* As shelf_pick, but with no purge applied. */
struct object *index_pick(struct index *index, const struct shelf *shelf, uint32_t hash,
                          bool (*suits)(const struct object *object, const void *context),
                          const void *context);

/* Any one variant of the key, or NULL. Not retained, so removals must be held off. */
struct object *index_any(struct index *index, const struct shelf *shelf, struct key key);

/* The object that `newcomer` would displace, or NULL: the same variant, or the oldest of a key
 * that has as many as it may. Not retained, so removals must be held off. */
struct object *index_rival(struct index *index, const struct object *newcomer);

/* Links `entering` and unlinks `leaving` in one step. Either may be NULL; if neither is, they have
 * one key. False, with nothing changed, if memory ran out. */
bool index_swap(struct index *index, struct object *leaving, struct object *entering);
