#include "proxy/generation.h"

#include <stdlib.h>

static struct tenant *tenant_create(uint64_t affinity)
{
    struct tenant *tenant = calloc(1, sizeof *tenant);
    if (tenant) {
        tenant->affinity = affinity;
        gate_init(&tenant->gate);
    }
    return tenant;
}

static bool adopt_sites(struct generation *generation, const struct config *config,
                        const struct generation *previous)
{
    for (size_t i = 0; i < config->site_count; i++) {
        struct span name = span_of(config->sites[i].name);
        struct tenant *tenant = previous ? name_table_find(&previous->tenants_by_name, name) : NULL;
        if (!tenant && !(tenant = tenant_create(i)))
            return false;
        tenant->references++;
        generation->tenants[i] = tenant;
        name_table_add(&generation->tenants_by_name, &generation->pool, name, tenant);
    }
    return !generation->pool.failed;
}

static void destroy(struct generation *generation, size_t site_count)
{
    for (size_t i = 0; i < site_count && generation->tenants[i]; i++) {
        if (--generation->tenants[i]->references == 0)
            free(generation->tenants[i]);
    }
    memory_pool_free(&generation->pool);
    free(generation);
}

struct generation *generation_create(struct config *config, const struct generation *previous)
{
    struct generation *generation =
        calloc(1, sizeof *generation + config->site_count * sizeof(struct tenant *));
    if (!generation)
        return NULL;
    if (!adopt_sites(generation, config, previous)) {
        destroy(generation, config->site_count);
        return NULL;
    }
    generation->references = 1;
    generation->config = config;
    return generation;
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
