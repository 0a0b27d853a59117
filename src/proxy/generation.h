/* A generation is a configuration in force, with the running state of each of its sites. A request
 * keeps the generation that it started with, so a reload never changes the settings under it. */
#pragma once

#include "base/assert.h"
#include "base/name_table.h"
#include "origin/limiter.h"
#include "origin/pool_monitor.h"
#include "proxy/process_quotas.h"
#include "proxy/upstream_pools.h"
#include "site/config.h"
#include "site/key_sample.h"
#include "store/store.h"

/* A site's running state, which lasts from one generation to the next. */
struct tenant {
    atomic_uint references;
    uint64_t seed; /* for hashing its keys; also tells it from a later site of the same name */
    struct site_cache *cache;
    struct counters *counters;

    /* Every request reads the members above, so fetches write to other cache lines. */
    _Alignas(CACHE_LINE) struct origin_limiter limiter;
    atomic_size_t fetches;               /* the slots of max_fetches that it has */
    struct holdoff failure_log;          /* limits the lines about its failed fetches */
    _Atomic int64_t last_failover_fetch; /* steady clock; 0 if it has no failover content here */
    _Atomic uint64_t oldest_storable_generation; /* earlier ones have outdated settings */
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
    struct pool *peer_pools[MOST_NODES]; /* by the node's index; NULL for this one */
    struct site_pools *site_pools;       /* by the site's index */
    struct tenant *tenants[];            /* by the site's index */
};

/* Takes the config over if it succeeds. A site that `previous` has too keeps its tenant. `previous`
 * may be NULL. */
struct generation *generation_create(struct config *config, const struct generation *previous,
                                     struct store *store, size_t worker_count);

/* Gives each site its share of the store. A site that is cached here only during failover joins the
 * shared pool with no minimum, and the pool then grows by any RAM that no share claims. False if
 * memory ran out. */
bool generation_set_store_quotas(const struct generation *generation, struct store *store);

/* Start and stop health checks and name lookups for the pools. The first is false if memory ran
 * out. */
bool generation_watch(struct generation *generation, struct monitor *monitor);
void generation_unwatch(struct generation *generation);

struct generation *generation_retain(struct generation *generation);
void generation_release(struct generation *generation);

/* One worker's reference to a generation. Its requests are counted here, so that a request writes
 * to no memory that other workers use. */
struct generation_ref {
    struct generation *generation;
    size_t references;
};

static inline struct generation_ref *generation_ref_retain(struct generation_ref *ref)
{
    DEBUG_ASSERT(ref->references > 0);
    ref->references++;
    return ref;
}

void generation_ref_release(struct generation_ref *ref);
