#include "proxy/generation.h"

#include <stdlib.h>

static void tenant_destroy(struct tenant *tenant)
{
    shelf_release(tenant->shelf);
    counters_destroy(tenant->counters);
    free(tenant);
}

static struct tenant *tenant_create(const struct site *site, struct store *store,
                                    size_t worker_count)
{
    static uint64_t created;
    struct tenant *tenant = calloc(1, sizeof *tenant);
    if (!tenant)
        return NULL;
    tenant->affinity = created++;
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
    memory_pool_free(&generation->pool);
    free(generation);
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
    if (generation) {
        generation->references = 1;
        generation->config = config;
    }
    return generation;
}

bool generation_arrange(const struct generation *generation, struct store *store)
{
    struct memory_pool scratch = {0};
    struct tenancy tenancy;
    tenancy_of_config(&tenancy, generation->config, &scratch);
    struct allotment *allotments =
        memory_pool_allocate(&scratch, tenancy.count, sizeof *allotments);
    struct shelf **shelves = memory_pool_allocate(&scratch, tenancy.count, sizeof(struct shelf *));
    bool arranged = !scratch.failed;
    if (arranged) {
        for (size_t i = 0; i < tenancy.count; i++)
            shelves[i] = generation->tenants[tenancy.sites[i]->index]->shelf;
        store_arrange(store, shelves, allotments, tenancy.count,
                      shares_allot(&tenancy, allotments));
    }
    memory_pool_free(&scratch);
    return arranged;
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
