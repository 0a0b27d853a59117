/* The objects in RAM by key: a hash table in shards, each with its own lock and size.
 * The variants of one key share a chain, the most recent first, but those with Vary before those
 * without. The index holds no references. */
#pragma once

#include "rules/vary.h"
#include "store/ram/object.h"

struct index;

struct index *index_create(void);
void index_destroy(struct index *index);

/* The variant that suits the selector's request, retained, or NULL. `*known` tells whether the key
 * has any variant. */
struct object *index_find(struct index *index, const struct site_cache *cache, struct key key,
                          struct vary_matcher *matcher, bool *known);

/* Whether index_find may give another variant to some request that this one serves, for any
 * reason but the coding or language that it likes better. */
bool index_is_shadowed(struct index *index, const struct object *object);

/* Changes whenever an object with this hash enters or leaves, and for some others. Takes no lock.
 */
uint32_t index_version(const struct index *index, uint32_t hash);

/* As site_cache_find_by_hash, but with no purge applied. */
struct object *index_pick(struct index *index, const struct site_cache *cache, uint32_t hash,
                          bool (*suits)(const struct object *object, const void *context),
                          const void *context);

/* Any one variant of the key, or NULL. Not retained, so removals must be held off. */
struct object *index_any(struct index *index, const struct site_cache *cache, struct key key);

/* The variants of the object's key, and how many. Not retained, so removals must be held off. */
size_t index_variants(struct index *index, const struct object *object,
                      struct object *out[VARIANT_LIMIT]);

/* The object with the key and variant of `newcomer`, or NULL. Not retained either. */
struct object *index_same_variant(struct index *index, const struct object *newcomer);

/* Links `entering` and unlinks `leaving` in one step. Either may be NULL; if neither is, they have
 * one key. False, with nothing changed, if memory ran out. */
bool index_swap(struct index *index, struct object *leaving, struct object *entering);
