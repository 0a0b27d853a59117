/* Computes a site's latency and load by following its requests through its nodes and its origin. */
#include <stdlib.h>

#include "model/queue.h"
#include "model/state.h"

/* What a site's nodes pass on to its origin. */
struct origin_load {
    struct request_mix mix; /* the mean over the nodes */
    double beyond_ram;      /* the share of misses that the origin reads from its disk */
    struct utilisation utilisation;
};

struct site_subject {
    const struct model *model;
    size_t site;
};

static void request_mix_add(struct request_mix *sum, struct request_mix mix, double weight)
{
    sum->ram_hits += weight * mix.ram_hits;
    sum->disk_hits += weight * mix.disk_hits;
    sum->misses += weight * mix.misses;
    sum->uncacheable += weight * mix.uncacheable;
}

static int compare_site(const void *site, const void *tenant)
{
    size_t a = *(const size_t *)site;
    size_t b = ((const struct model_tenant *)tenant)->site;
    return (a > b) - (a < b);
}

static const struct model_tenant *find_tenant(const struct node_state *state, size_t site)
{
    return bsearch(&site, state->tenants, state->count, sizeof *state->tenants, compare_site);
}

/* (8) and (9). An uncacheable response takes the origin's CPU and not its disk. */
static struct origin_load load_origin(const struct model *model, size_t index, double growth)
{
    const struct model_site *site = &model->scenario.sites[index];
    const struct model_origin *origin = &site->origin;
    const struct node_bitmap *nodes = &model->assignment[index].nodes;
    double part = 1 / (double)node_bitmap_count(*nodes);
    struct origin_load load = {0};
    NODE_BITMAP_FOREACH (node, nodes)
        request_mix_add(&load.mix, tenant_mix(find_tenant(&model->nodes[node], index), growth),
                        part);

    double rate = site->workload.rate * growth;
    double rate_at_node = rate * (1 - load.mix.uncacheable) * part / model->scenario.locations;
    load.beyond_ram =
        popularity_share_beyond_origin(&model->popularities[index], rate_at_node, origin->ram);
    double reads = load.mix.misses * load.beyond_ram;
    double cpu_time = (load.mix.misses + load.mix.uncacheable) * origin->http_time +
                      reads * origin->disk_request_time;
    load.utilisation.cpu = rate * cpu_time / origin->servers;
    load.utilisation.disk = rate * reads * origin->disk_time / origin->servers;
    return load;
}

/* (10), for any mix of requests. */
static double tenant_latency(const struct model *model, const struct node_state *state, size_t site,
                             struct request_mix mix, const struct origin_load *load)
{
    /* A miss does not wait for its write, but a disk that cannot keep up still stops the node. */
    if (state->utilisation.cpu >= 1 || state->utilisation.disk >= 1)
        return INFINITY;
    const struct model_node *node = state->node;
    const struct model_origin *origin = &model->scenario.sites[site].origin;
    double fetches = mix.misses + mix.uncacheable;
    double reads = mix.misses * load->beyond_ram;
    double cpu_time =
        node->ram_hit_time + mix.disk_hits * node->disk_request_time + fetches * node->http_time;
    return queue_time(cpu_time, state->utilisation.cpu) +
           queue_time(mix.disk_hits * node->disk_time, state->utilisation.disk) +
           queue_time(fetches * origin->http_time + reads * origin->disk_request_time,
                      load->utilisation.cpu) +
           queue_time(reads * origin->disk_time, load->utilisation.disk) + fetches * origin->delay;
}

static struct request_mix cacheable_part(struct request_mix mix)
{
    struct request_mix part = {0};
    if (mix.uncacheable < 1)
        request_mix_add(&part, mix, 1 / (1 - mix.uncacheable));
    part.uncacheable = 0;
    return part;
}

struct site_forecast model_site(const struct model *model, size_t site)
{
    const struct model_site *stated = &model->scenario.sites[site];
    const struct node_bitmap *nodes = &model->assignment[site].nodes;
    struct origin_load load = load_origin(model, site, model->growth);
    struct site_forecast forecast = {
        .rate = stated->workload.rate * model->growth,
        .mix = load.mix,
        .origin = load.utilisation,
    };
    forecast.origin_rate = forecast.rate * (load.mix.misses + load.mix.uncacheable);
    double part = 1 / (double)node_bitmap_count(*nodes);
    NODE_BITMAP_FOREACH (node, nodes) {
        const struct node_state *state = &model->nodes[node];
        const struct model_tenant *tenant = find_tenant(state, site);
        struct request_mix mix = tenant_mix(tenant, model->growth);
        forecast.ram += part * tenant->ram;
        forecast.latency += part * tenant_latency(model, state, site, mix, &load);
        forecast.cacheable_latency +=
            part * tenant_latency(model, state, site, cacheable_part(mix), &load);
    }
    forecast.misses_objective = stated->objective > 0 && forecast.latency > stated->objective;
    forecast.penalty = forecast.misses_objective ? stated->penalty : 0;
    return forecast;
}

struct node_forecast model_node(const struct model *model, size_t node)
{
    const struct node_state *state = &model->nodes[node];
    struct node_forecast forecast = {
        .site_count = state->count,
        .utilisation = state->utilisation,
        .saturation = state->saturation,
    };
    for (size_t i = 0; i < state->count; i++)
        forecast.rate += state->tenants[i].rate * model->growth;
    for (size_t i = 0; i < state->count; i++) {
        const struct model_tenant *tenant = &state->tenants[i];
        if (tenant->rate == 0)
            continue;
        double part = tenant->rate * model->growth / forecast.rate;
        struct request_mix mix = tenant_mix(tenant, model->growth);
        struct origin_load load = load_origin(model, tenant->site, model->growth);
        request_mix_add(&forecast.mix, mix, part);
        forecast.latency += part * tenant_latency(model, state, tenant->site, mix, &load);
    }
    return forecast;
}

static struct utilisation origin_utilisation(const void *subject, double growth)
{
    const struct site_subject *site = subject;
    return load_origin(site->model, site->site, growth).utilisation;
}

struct saturation model_site_saturation(const struct model *model, size_t site)
{
    struct saturation first =
        saturation_find(origin_utilisation, &(struct site_subject){model, site});
    first.resource = first.resource == RESOURCE_CPU ? RESOURCE_ORIGIN_CPU : RESOURCE_ORIGIN_DISK;
    NODE_BITMAP_FOREACH (node, &model->assignment[site].nodes) {
        if (model->nodes[node].saturation.growth < first.growth)
            first = model->nodes[node].saturation;
    }
    return first;
}

struct request_mix model_site_with_ram(const struct model *model, size_t site, double ram)
{
    const struct node_bitmap *nodes = &model->assignment[site].nodes;
    struct request_mix mix = {0};
    NODE_BITMAP_FOREACH (node, nodes) {
        struct model_tenant tenant = *find_tenant(&model->nodes[node], site);
        tenant.in_ram = popularity_share_within(tenant.popularity, ram);
        tenant.kept = fmax(tenant.in_ram, model->nodes[node].node->disk > 0 ? tenant.kept : 0);
        request_mix_add(&mix, tenant_mix(&tenant, model->growth),
                        1 / (double)node_bitmap_count(*nodes));
    }
    return mix;
}
