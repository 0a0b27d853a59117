/* A configuration in force, with the running state of each of its sites.
 * A request keeps the generation that it started with. */
#pragma once

#include "base/name_table.h"
#include "proxy/resource_quotas.h"
#include "proxy/upstream_pools.h"
#include "site/config.h"
#include "site/key_sample.h"
#include "store/store.h"

/* What lasts of a site from one generation to the next. */
struct tenant {
    atomic_uint references;
    uint64_t seed; /* for its keys */
    struct site_cache *cache;
    struct counters *counters;

    /* Every request reads the above, so what fetches write is kept apart. */
    _Alignas(CACHE_LINE) struct origin_limiter limiter;
    atomic_size_t fetches;               /* its seats of max_fetches */
    _Atomic int64_t last_origin_warning; /* about its origin, in the error log */
    _Atomic int64_t last_failover_fetch; /* steady clock; 0 if it has no content as a guest */
    _Atomic uint64_t oldest_storable_generation; /* earlier ones fetch under outdated settings */
    struct site_load *load; /* the main thread's (cluster/advice), in one allocation; or NULL */
    struct key_sample sample;
};

struct generation {
    atomic_uint references;
    uint64_t number; /* one more than the one before */
    struct config *config;
    struct quotas quotas;
    struct name_table tenants_by_name;
    struct memory_pool pool;
    struct peer_pools peer_pools;
    struct site_pools *site_pools; /* by the site's index */
    struct tenant *tenants[];      /* by the site's index */
};

/* Takes the config over if it succeeds. Sites keep their tenants in `previous`, if given. */
struct generation *generation_create(struct config *config, const struct generation *previous,
                                     struct store *store, size_t worker_count);

/* Gives the generation's sites their shares of the store. Guests (site/nodes.h) join the pool with
 * no minimum, and it grows by any RAM that no share claims. False if memory ran out. */
bool generation_arrange(const struct generation *generation, struct store *store);

/* Has the monitor tend the sites' pools, or no longer. The first is false if memory ran out. */
bool generation_watch(struct generation *generation, struct monitor *monitor);
void generation_unwatch(struct generation *generation);

struct generation *generation_retain(struct generation *generation);
void generation_release(struct generation *generation);

/* One worker's hold on a generation, counted without touching memory that other workers use. */
struct generation_ref {
    struct generation *generation;
    size_t references;
};

static inline struct generation_ref *generation_ref_retain(struct generation_ref *generation_ref)
{
    generation_ref->references++;
    return generation_ref;
}

void generation_ref_release(struct generation_ref *generation_ref);
