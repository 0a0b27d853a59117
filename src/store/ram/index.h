/* The objects in RAM by key: a hash table in shards, each with its own lock and size.
 *
 * The variants of one key share a chain. Those with Vary come before those without, and within each
 * group the most recent is first. The index holds no references. */
#pragma once

#include "rules/vary.h"
#include "store/ram/object.h"

struct index;

struct index *index_create(void);
void index_destroy(struct index *index);

/* Returns the variant that suits the matcher's request, retained, or NULL. `*known` tells whether
 * the key has any variant. */
struct object *index_find(struct index *index, const struct site_cache *cache, struct key key,
                          struct vary_matcher *matcher, bool *known);

/* Whether index_find might give another variant to a request that this one suits, other than for a
 * coding or a language that the request prefers. Such an object cannot go in a hot cache. */
bool index_is_shadowed(struct index *index, const struct object *object);

/* A number that changes whenever an object enters or leaves this hash's shard. Takes no lock. */
uint32_t index_version(const struct index *index, uint32_t hash);

/* Like site_cache_find_by_hash, but applies no purges. */
struct object *index_find_by_hash(struct index *index, const struct site_cache *cache,
                                  uint32_t hash,
                                  bool (*suits)(const struct object *object, const void *context),
                                  const void *context);

/* The rest needs the RAM lock, and retains nothing that it returns. */

/* Lists the variants of the key, and returns how many there are. */
size_t index_variants(struct index *index, const struct site_cache *cache, struct key key,
                      struct object *out[VARIANT_LIMIT]);

/* Returns the object with the same key and variant as `newcomer`, or NULL. */
struct object *index_same_variant(struct index *index, const struct object *newcomer);

/* Links `entering` and unlinks `leaving` in one step. Either may be NULL; if neither is, they have
 * one key. False, with nothing changed, if memory ran out. */
bool index_swap(struct index *index, struct object *leaving, struct object *entering);
