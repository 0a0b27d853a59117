/* Creates a model, and computes the load on its nodes. */
#include <stdlib.h>
#include <string.h>

#include "model/state.h"

void node_states_destroy(struct node_state *states, size_t count)
{
    for (size_t i = 0; states && i < count; i++)
        free(states[i].tenants);
    free(states);
}

struct node_state *node_states_create(const struct scenario *scenario)
{
    struct node_state *states = calloc(scenario->node_count, sizeof *states);
    for (size_t i = 0; states && i < scenario->node_count; i++) {
        states[i].node = &scenario->nodes[i];
        states[i].tenants =
            reallocarray(NULL, scenario->site_count + 1, sizeof(struct model_tenant));
        if (!states[i].tenants) {
            node_states_destroy(states, i);
            return NULL;
        }
    }
    return states;
}

struct model *model_create(const struct scenario *scenario)
{
    struct model *model = calloc(1, sizeof *model);
    if (!model)
        return NULL;
    model->scenario = *scenario;
    model->growth = 1;
    model->popularities = calloc(scenario->site_count + 1, sizeof *model->popularities);
    model->assignment = calloc(scenario->site_count + 1, sizeof *model->assignment);
    model->nodes = node_states_create(scenario);
    bool ready = model->popularities && model->assignment && model->nodes;
    for (size_t i = 0; ready && i < scenario->site_count; i++)
        ready = popularity_init(&model->popularities[i], &scenario->sites[i].workload);
    if (ready)
        return model;
    model_destroy(model);
    return NULL;
}

void model_destroy(struct model *model)
{
    if (!model)
        return;
    for (size_t i = 0; model->popularities && i < model->scenario.site_count; i++)
        popularity_free(&model->popularities[i]);
    free(model->popularities);
    free(model->assignment);
    node_states_destroy(model->nodes, model->scenario.node_count);
    free(model);
}

const struct scenario *model_scenario(const struct model *model)
{
    return &model->scenario;
}

/* (13) and (14), which are (6) and (7) for a single site. An uncacheable request costs the CPU what
 * a miss does, and leaves the disk alone. */
static struct utilisation node_utilisation(const void *subject, double growth)
{
    const struct node_state *state = subject;
    const struct model_node *node = state->node;
    struct utilisation sum = {0};
    for (size_t i = 0; i < state->count; i++) {
        struct request_mix mix = tenant_mix(&state->tenants[i], growth);
        double rate = state->tenants[i].rate * growth;
        double cpu_time = node->ram_hit_time + mix.disk_hits * node->disk_request_time +
                          (mix.misses + mix.uncacheable) * node->http_time;
        double disk_time = node->disk > 0 ? (mix.disk_hits + mix.misses) * node->disk_time : 0;
        sum.cpu += rate * cpu_time / node->cpus;
        sum.disk += rate * disk_time / node->disks;
    }
    return sum;
}

void model_update_utilisation(struct model *model, size_t node)
{
    model->nodes[node].utilisation = node_utilisation(&model->nodes[node], model->growth);
}

static struct model_tenant tenant_of(const struct model *model, size_t site)
{
    const struct workload *workload = &model->scenario.sites[site].workload;
    double nodes = (double)node_bitmap_count(model->assignment[site].nodes);
    return (struct model_tenant){
        .site = site,
        .popularity = &model->popularities[site],
        .rate = workload->rate / (nodes * model->scenario.locations),
        .uncacheable = workload->uncacheable,
    };
}

void model_update_node(struct model *model, size_t node)
{
    struct node_state *state = &model->nodes[node];
    state->count = 0;
    for (size_t site = 0; site < model->scenario.site_count; site++) {
        if (node_bitmap_has(&model->assignment[site].nodes, node))
            state->tenants[state->count++] = tenant_of(model, site);
    }
    state->error = tenants_divide(state->tenants, state->count, state->node, model->assignment);
    state->saturation = saturation_find(node_utilisation, state);
    model_update_utilisation(model, node);
}

bool model_place(struct model *model, const struct model_placement *assignment)
{
    memmove(model->assignment, assignment, model->scenario.site_count * sizeof *assignment);
    bool valid = true;
    for (size_t node = 0; node < model->scenario.node_count; node++) {
        model_update_node(model, node);
        valid &= model->nodes[node].error == PLACEMENT_VALID;
    }
    return valid;
}

enum placement_error model_node_error(const struct model *model, size_t node)
{
    return model->nodes[node].error;
}

void model_set_growth(struct model *model, double growth)
{
    model->growth = growth;
    for (size_t node = 0; node < model->scenario.node_count; node++)
        model_update_utilisation(model, node);
}

double model_site_bytes(const struct model *model, size_t site)
{
    return model->popularities[site].bytes;
}
