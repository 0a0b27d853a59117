#include "proxy/generation.h"

#include <stdlib.h>

#include "base/aligned.h"
#include "site/nodes.h"

static void tenant_destroy(struct tenant *tenant)
{
    ASSERT(tenant->references == 0 && tenant->fetches == 0);
    site_cache_release(tenant->cache);
    counters_destroy(tenant->counters);
    free(tenant->load);
    free(tenant);
}

static struct tenant *tenant_create(const struct site *site, struct store *store,
                                    size_t worker_count)
{
    struct tenant *tenant = alloc_cache_aligned(sizeof *tenant);
    if (!tenant)
        return NULL;
    tenant->cache = site_cache_create(store, site->name);
    tenant->counters = counters_create(worker_count);
    limiter_init(&tenant->limiter);
    if (tenant->cache && tenant->counters) {
        tenant->seed = site_cache_hash_seed(tenant->cache);
        return tenant;
    }
    tenant_destroy(tenant);
    return NULL;
}

/* Frees all but the config. The generation may be only partly built. */
static void destroy(struct generation *generation)
{
    size_t site_count = generation->config->site_count;
    for (size_t i = 0; i < site_count && generation->tenants[i]; i++) {
        if (--generation->tenants[i]->references == 0)
            tenant_destroy(generation->tenants[i]);
    }
    for (size_t i = 0; generation->site_pools && i < site_count; i++) {
        pool_release(generation->site_pools[i].origins);
        pool_release(generation->site_pools[i].parents);
    }
    for (size_t i = 0; i < MOST_NODES; i++)
        pool_release(generation->peer_pools[i]);
    memory_pool_free(&generation->pool);
    free(generation);
}

static bool create_tenants(struct generation *generation, const struct generation *previous,
                           struct store *store, size_t worker_count)
{
    for (size_t i = 0; i < generation->config->site_count; i++) {
        const struct site *site = &generation->config->sites[i];
        struct span name = span_of(site->name);
        struct tenant *tenant = previous ? name_table_find(&previous->tenants_by_name, name) : NULL;
        if (!tenant && !(tenant = tenant_create(site, store, worker_count)))
            return false;
        tenant->references++;
        generation->tenants[i] = tenant;
        name_table_add(&generation->tenants_by_name, &generation->pool, name, tenant);
    }
    return !generation->pool.failed;
}

static bool create_pools(struct generation *generation, const struct generation *previous)
{
    const struct config *config = generation->config;
    struct memory_pool scratch = {0};
    struct name_table before = {0};
    for (size_t i = 0; previous && i < previous->config->site_count; i++)
        name_table_add(&before, &scratch, span_of(previous->config->sites[i].name),
                       &previous->site_pools[i]);
    generation->site_pools =
        memory_pool_allocate(&generation->pool, config->site_count, sizeof(struct site_pools));
    bool created = !generation->pool.failed && !scratch.failed;
    for (size_t i = 0; created && i < config->site_count; i++)
        created = site_pools_init(&generation->site_pools[i], &config->sites[i],
                                  name_table_find(&before, span_of(config->sites[i].name)));
    memory_pool_free(&scratch);
    for (size_t i = 0; created && i < config->cluster.node_count; i++) {
        if (i == config->cluster.self)
            continue;
        generation->peer_pools[i] =
            peer_pool_create(&config->cluster, i, previous ? previous->peer_pools[i] : NULL);
        created = generation->peer_pools[i] != NULL;
    }
    return created;
}

struct generation *generation_create(struct config *config, const struct generation *previous,
                                     struct store *store, size_t worker_count)
{
    struct generation *generation =
        calloc(1, sizeof *generation + config->site_count * sizeof(struct tenant *));
    if (!generation)
        return NULL;
    generation->references = 1;
    generation->number = previous ? previous->number + 1 : 0;
    generation->config = config;
    if (create_tenants(generation, previous, store, worker_count) &&
        create_pools(generation, previous))
        return generation;
    destroy(generation);
    return NULL;
}

static uint64_t unclaimed_ram(const struct node_sites *node_sites, const struct site_quota *quotas)
{
    uint64_t left = node_sites->ram;
    for (size_t i = 0; i < node_sites->count; i++)
        left -= quotas[i].pooled ? 0 : MIN(quotas[i].limit, left);
    return left;
}

bool generation_set_store_quotas(const struct generation *generation, struct store *store)
{
    const struct config *config = generation->config;
    struct memory_pool scratch = {0};
    struct node_sites node_sites;
    node_sites_list(&node_sites, config, config->cluster.self, &scratch);
    struct site_quota *quotas = memory_pool_allocate(&scratch, config->site_count, sizeof *quotas);
    struct site_cache **caches =
        memory_pool_allocate(&scratch, config->site_count, sizeof(struct site_cache *));
    bool allocated = !scratch.failed;
    if (allocated) {
        uint64_t pool = shares_divide(&node_sites, quotas);
        if (node_sites.count < config->site_count)
            pool = unclaimed_ram(&node_sites, quotas);
        /* node_sites lists the sites that are placed here. The others go after them. */
        for (size_t i = 0, placed = 0, failover = node_sites.count; i < config->site_count; i++) {
            bool is_placed = site_is_placed_here(config, &config->sites[i]);
            size_t index = is_placed ? placed++ : failover++;
            caches[index] = generation->tenants[i]->cache;
            if (!is_placed)
                quotas[index] = (struct site_quota){true, 0, pool, config->sites[i].disk};
        }
        store_set_quotas(store, caches, quotas, config->site_count, pool);
    }
    memory_pool_free(&scratch);
    return allocated;
}

bool generation_watch(struct generation *generation, struct monitor *monitor)
{
    bool watched = true;
    for (size_t i = 0; watched && i < generation->config->site_count; i++)
        watched = monitor_watch(monitor, generation->site_pools[i].origins) &&
                  monitor_watch(monitor, generation->site_pools[i].parents);
    for (size_t i = 0; watched && i < MOST_NODES; i++)
        watched = monitor_watch(monitor, generation->peer_pools[i]);
    return watched;
}

void generation_unwatch(struct generation *generation)
{
    for (size_t i = 0; generation && i < generation->config->site_count; i++) {
        monitor_unwatch(generation->site_pools[i].origins);
        monitor_unwatch(generation->site_pools[i].parents);
    }
    for (size_t i = 0; generation && i < MOST_NODES; i++)
        monitor_unwatch(generation->peer_pools[i]);
}

struct generation *generation_retain(struct generation *generation)
{
    unsigned before = generation->references++;
    ASSERT(before > 0);
    return generation;
}

void generation_release(struct generation *generation)
{
    if (!generation)
        return;
    unsigned before = generation->references--;
    ASSERT(before > 0);
    if (before > 1)
        return;
    struct config *config = generation->config;
    generation_unwatch(generation);
    destroy(generation);
    config_free(config);
}

void generation_ref_release(struct generation_ref *ref)
{
    DEBUG_ASSERT(!ref || ref->references > 0);
    if (!ref || --ref->references > 0)
        return;
    generation_release(ref->generation);
    free(ref);
}
