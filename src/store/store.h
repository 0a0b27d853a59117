/* The cache's contents, within a RAM limit that covers bodies, heads, the index, the replacement
 * policy's records and fills in progress. Any thread may call any function. */
#pragma once

#include "rules/vary.h"
#include "store/object.h"

struct store;

struct store *store_create(uint64_t limit);
void store_destroy(struct store *store);

/* Evicts what no longer fits. */
void store_resize(struct store *store, uint64_t limit);

uint64_t store_used(struct store *store);

/* Wall-clock microseconds, but later than any stamp before it: an order for fetches. */
int64_t store_stamp(struct store *store);

/* The variant that suits the selector's request, retained, or NULL. `*known` tells whether the key
 * has any variant. Takes one of many locks and allocates nothing. */
struct object *store_find(struct store *store, struct key key, struct selector *selector,
                          bool *known);

/* Counts a request for the object. Takes no lock. */
void store_touch(struct store *store, struct object *object);

/* Makes room for an object being filled, with `length` bytes of body; call again if it outgrows
 * that. False if it is not worth what it would evict. `predecessor` is the stale copy that it will
 * replace, if any. A fill ends in store_commit or store_abandon. */
bool store_reserve(struct store *store, struct object *fill, struct object *predecessor,
                   uint64_t length);
void store_commit(struct store *store, struct object *fill, struct object *predecessor);
void store_abandon(struct store *store, struct object *fill);

/* Puts a settled object in the place of the one that it renews. */
void store_renew(struct store *store, struct object *renewed, struct object *predecessor);

/* Removes one object, if it is still there. */
void store_remove(struct store *store, struct object *object);

/* Removes every variant of a key. */
void store_invalidate(struct store *store, struct key key);
