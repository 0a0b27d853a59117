#include "proxy/generation.h"

#include <stdlib.h>

#include "base/apart.h"
#include "site/keying.h"
#include "site/nodes.h"

static void tenant_destroy(struct tenant *tenant)
{
    shelf_release(tenant->shelf);
    counters_destroy(tenant->counters);
    free(tenant->gauge);
    free(tenant);
}

static struct tenant *tenant_create(const struct site *site, struct store *store,
                                    size_t worker_count)
{
    struct tenant *tenant = allocate_apart(sizeof *tenant);
    if (!tenant)
        return NULL;
    tenant->shelf = shelf_create(store, site->name);
    tenant->counters = counters_create(worker_count);
    gate_init(&tenant->gate);
    if (tenant->shelf && tenant->counters) {
        tenant->seed = shelf_seed(tenant->shelf);
        return tenant;
    }
    tenant_destroy(tenant);
    return NULL;
}

static void destroy(struct generation *generation, size_t site_count)
{
    for (size_t i = 0; i < site_count && generation->tenants[i]; i++) {
        if (--generation->tenants[i]->references == 0)
            tenant_destroy(generation->tenants[i]);
    }
    for (size_t i = 0; generation->upstreams && i < site_count; i++)
        upstream_free(&generation->upstreams[i]);
    neighbours_free(&generation->neighbours);
    memory_pool_free(&generation->pool);
    free(generation);
}

static bool create_upstreams(struct generation *generation, const struct config *config,
                             const struct generation *previous)
{
    struct memory_pool scratch = {0};
    struct name_table before = {0};
    for (size_t i = 0; previous && i < previous->config->site_count; i++)
        name_table_add(&before, &scratch, span_of(previous->config->sites[i].name),
                       &previous->upstreams[i]);
    generation->upstreams =
        memory_pool_allocate(&generation->pool, config->site_count, sizeof(struct upstream));
    bool created = !generation->pool.failed && !scratch.failed;
    for (size_t i = 0; created && i < config->site_count; i++)
        created = upstream_init(&generation->upstreams[i], &config->sites[i],
                                name_table_find(&before, span_of(config->sites[i].name)));
    memory_pool_free(&scratch);
    return created && neighbours_init(&generation->neighbours, &config->cluster,
                                      previous ? &previous->neighbours : NULL);
}

struct generation *generation_create(struct config *config, const struct generation *previous,
                                     struct store *store, size_t worker_count)
{
    struct generation *generation =
        calloc(1, sizeof *generation + config->site_count * sizeof(struct tenant *));
    for (size_t i = 0; generation && i < config->site_count; i++) {
        struct span name = span_of(config->sites[i].name);
        struct tenant *tenant = previous ? name_table_find(&previous->tenants_by_name, name) : NULL;
        if (tenant || (tenant = tenant_create(&config->sites[i], store, worker_count))) {
            tenant->references++;
            generation->tenants[i] = tenant;
            name_table_add(&generation->tenants_by_name, &generation->pool, name, tenant);
        }
        if (!tenant || generation->pool.failed) {
            destroy(generation, config->site_count);
            return NULL;
        }
    }
    if (generation && !create_upstreams(generation, config, previous)) {
        destroy(generation, config->site_count);
        return NULL;
    }
    if (generation) {
        generation->references = 1;
        generation->number = previous ? previous->number + 1 : 0;
        generation->config = config;
    }
    return generation;
}

static uint64_t unclaimed_ram(const struct tenancy *tenancy, const struct allotment *allotments)
{
    uint64_t left = tenancy->ram;
    for (size_t i = 0; i < tenancy->count; i++)
        left -= allotments[i].pooled ? 0 : MIN(allotments[i].limit, left);
    return left;
}

bool generation_arrange(const struct generation *generation, struct store *store)
{
    const struct config *config = generation->config;
    struct memory_pool scratch = {0};
    struct tenancy tenancy;
    tenancy_of_node(&tenancy, config, config->cluster.self, &scratch);
    struct allotment *allotments =
        memory_pool_allocate(&scratch, config->site_count, sizeof *allotments);
    struct shelf **shelves =
        memory_pool_allocate(&scratch, config->site_count, sizeof(struct shelf *));
    bool arranged = !scratch.failed;
    if (arranged) {
        uint64_t pool = shares_allot(&tenancy, allotments);
        if (tenancy.count < config->site_count)
            pool = unclaimed_ram(&tenancy, allotments);
        for (size_t i = 0, held = 0, guests = tenancy.count; i < config->site_count; i++) {
            bool is_held = site_is_held_here(config, &config->sites[i]);
            size_t place = is_held ? held++ : guests++;
            shelves[place] = generation->tenants[i]->shelf;
            if (!is_held)
                allotments[place] = (struct allotment){true, 0, pool, config->sites[i].disk};
        }
        store_arrange(store, shelves, allotments, config->site_count, pool);
    }
    memory_pool_free(&scratch);
    return arranged;
}

static const struct site *site_before(const struct generation *generation, size_t index,
                                      const struct generation *previous)
{
    /* Most sites keep their places, and the search for one reads them all. */
    bool in_place = index < previous->config->site_count &&
                    previous->tenants[index] == generation->tenants[index];
    return in_place
               ? &previous->config->sites[index]
               : config_find_site(previous->config, span_of(generation->config->sites[index].name));
}

static bool has_been_idle(const struct tenant *tenant, struct herald *herald)
{
    struct counts counts = {0};
    counters_sum(tenant->counters, &counts);
    return counts.of[COUNTER_REQUESTS] == 0 && !herald_has_spoken(herald);
}

void generation_review_content(const struct generation *generation,
                               const struct generation *previous, struct herald *herald,
                               bool joining)
{
    const struct config *config = generation->config;
    for (size_t i = 0; i < config->site_count; i++) {
        const struct site *site = &config->sites[i];
        const struct site *before = previous ? site_before(generation, i, previous) : NULL;
        struct shelf *shelf = generation->tenants[i]->shelf;
        bool rekeyed = shelf_rekey(shelf, site_keying(site));
        if (before && site_is_held_here(previous->config, before) &&
            !site_is_held_here(config, site))
            shelf_purge(shelf, &(struct purge){.kind = PURGE_ALL});
        else if (!rekeyed)
            continue;
        else if (joining && has_been_idle(generation->tenants[i], herald))
            shelf_purge(shelf, &DOUBT);
        else
            herald_purge(herald, site->name, shelf, &DOUBT);
    }
}

void generation_purge_departed(const struct generation *generation,
                               const struct generation *previous, struct store *store)
{
    bool any = false;
    for (size_t i = 0; i < previous->config->site_count; i++) {
        if (!name_table_find(&generation->tenants_by_name,
                             span_of(previous->config->sites[i].name)))
            any |= shelf_purge(previous->tenants[i]->shelf, &(struct purge){.kind = PURGE_ALL});
    }
    if (any)
        store_sync_purges(store);
}

bool generation_watch(struct generation *generation, struct monitor *monitor)
{
    for (size_t i = 0; i < generation->config->site_count; i++) {
        if (!upstream_watch(&generation->upstreams[i], monitor))
            return false;
    }
    return neighbours_watch(&generation->neighbours, monitor);
}

void generation_unwatch(struct generation *generation)
{
    for (size_t i = 0; generation && i < generation->config->site_count; i++)
        upstream_unwatch(&generation->upstreams[i]);
    if (generation)
        neighbours_unwatch(&generation->neighbours);
}

struct generation *generation_retain(struct generation *generation)
{
    generation->references++;
    return generation;
}

void generation_release(struct generation *generation)
{
    if (!generation || --generation->references > 0)
        return;
    struct config *config = generation->config;
    destroy(generation, config->site_count);
    config_free(config);
}

void lease_release(struct lease *lease)
{
    if (!lease || --lease->references > 0)
        return;
    generation_release(lease->generation);
    free(lease);
}
