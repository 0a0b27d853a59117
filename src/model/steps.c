/* Small changes, made at random. */
#include "model/steps.h"

#include <math.h>

#include "base/macros.h"
#include "base/prng.h"

#define NO_SITE SIZE_MAX
#define NO_NODE SIZE_MAX

struct step {
    struct trial *trial;
    const struct model *model;
    uint64_t *random;
    size_t site;
    size_t node;                      /* one of the site's */
    struct model_placement placement; /* the site's, to change */
};

static size_t any_node_of(struct step *step, const struct node_bitmap *nodes)
{
    size_t skipped = prng_below(step->random, node_bitmap_count(*nodes));
    NODE_BITMAP_FOREACH (node, nodes) {
        if (skipped-- == 0)
            return node;
    }
    return NO_NODE;
}

/* The busiest or the idlest of a few nodes, drawn from those that are not `excluded`. */
static size_t draw_node(struct step *step, const struct node_bitmap *excluded, bool busiest)
{
    const struct node_state *states = step->model->nodes;
    struct node_bitmap nodes =
        node_bitmap_without(node_bitmap_all(step->model->scenario.node_count), excluded);
    size_t best = any_node_of(step, &nodes);
    if (best == NO_NODE)
        return NO_NODE;
    for (size_t draws = prng_below(step->random, node_bitmap_count(nodes)); draws > 0; draws--) {
        size_t node = any_node_of(step, &nodes);
        if ((states[node].saturation.growth < states[best].saturation.growth) == busiest)
            best = node;
    }
    return best;
}

static bool is_pinned(const struct model *model, size_t site)
{
    return model->scenario.sites[site].pinned;
}

/* ram_min and ram_max hold only in the pool, so a site that has them stays there. */
static bool keeps_partition(const struct step *step)
{
    const struct model_placement *stated = &step->trial->original[step->site];
    bool bounded = ram_amount_of(stated->ram_min, 1) > 0 || ram_amount_of(stated->ram_max, 1) > 0;
    return step->trial->options->keep_partitions || (stated->sharing == SHARING_DYNAMIC && bounded);
}

static size_t draw_tenant(struct step *step, size_t node)
{
    const struct node_state *state = &step->model->nodes[node];
    if (state->count == 0)
        return NO_SITE;
    size_t site = state->tenants[prng_below(step->random, state->count)].site;
    return is_pinned(step->model, site) ? NO_SITE : site;
}

/* An exclusive site that will share a node must stop being exclusive in the same step. */
static void join_node(struct step *step, size_t node)
{
    const struct node_state *state = &step->model->nodes[node];
    node_bitmap_add(&step->placement.nodes, node);
    if (state->count == 0 || step->trial->options->keep_partitions)
        return;
    if (step->placement.sharing == SHARING_EXCLUSIVE)
        share_dynamically(&step->placement);
    size_t host = state->tenants[0].site;
    struct model_placement placement = step->model->assignment[host];
    if (placement.sharing == SHARING_EXCLUSIVE && !is_pinned(step->model, host)) {
        share_dynamically(&placement);
        trial_change(step->trial, host, &placement);
    }
}

static void add_node(struct step *step)
{
    size_t node = draw_node(step, &step->placement.nodes, false);
    if (node != NO_NODE)
        join_node(step, node);
}

static void drop_node(struct step *step)
{
    if (node_bitmap_count(step->placement.nodes) > 1)
        node_bitmap_remove(&step->placement.nodes, step->node);
}

static void move_site(struct step *step)
{
    add_node(step);
    drop_node(step);
}

static void swap_sites(struct step *step)
{
    size_t node = draw_node(step, &step->placement.nodes, false);
    size_t other = node == NO_NODE ? NO_SITE : draw_tenant(step, node);
    if (other == NO_SITE)
        return;
    struct model_placement placement = step->model->assignment[other];
    node_bitmap_remove(&placement.nodes, node);
    node_bitmap_add(&placement.nodes, step->node);
    trial_change(step->trial, other, &placement);
    node_bitmap_remove(&step->placement.nodes, step->node);
    node_bitmap_add(&step->placement.nodes, node);
}

static void restore_site(struct step *step)
{
    step->placement = step->trial->original[step->site];
}

/* Moves the site to the shared pool, or gives it a fixed share of a random size up to all that it
 * can use. */
static void repartition(struct step *step)
{
    struct model_placement *placement = &step->placement;
    bool to_pool = placement->sharing != SHARING_DYNAMIC && prng_below(step->random, 2) == 0;
    share_dynamically(placement);
    if (to_pool)
        return;
    double most = fmin(model_site_bytes(step->model, step->site),
                       step->model->scenario.nodes[step->node].ram);
    double ram =
        most * exp2(-(double)prng_below(step->random, 1 + prng_below(step->random, 24)) / 4);
    double unit = (double)(ram >= (double)(16 * MIB) ? MIB : KIB);
    placement->sharing = SHARING_STATIC;
    placement->ram.bytes = ceil(ram / unit) * unit;
}

/* Sends every other site away from the site's nodes. */
static void isolate_site(struct step *step)
{
    const struct node_bitmap *nodes = &step->placement.nodes;
    NODE_BITMAP_FOREACH (node, nodes) {
        const struct node_state *state = &step->model->nodes[node];
        for (size_t i = 0; i < state->count; i++) {
            size_t other = state->tenants[i].site;
            struct model_placement placement = step->model->assignment[other];
            placement.nodes = node_bitmap_without(placement.nodes, nodes);
            size_t other_node = node_bitmap_count(placement.nodes) > 0
                                    ? node_bitmap_next(&placement.nodes, 0)
                                    : draw_node(step, nodes, false);
            if (other == step->site || is_pinned(step->model, other) || other_node == NO_NODE)
                continue;
            node_bitmap_add(&placement.nodes, other_node);
            trial_change(step->trial, other, &placement);
        }
    }
    if (!keeps_partition(step)) {
        share_dynamically(&step->placement);
        step->placement.sharing = SHARING_EXCLUSIVE;
    }
}

/* The next site from a random one that pays a penalty, or NO_SITE. */
static size_t draw_penalised(struct step *step)
{
    size_t count = step->model->scenario.site_count;
    size_t start = prng_below(step->random, count);
    for (size_t i = 0; i < count; i++) {
        if (step->trial->penalties[(start + i) % count] > 0)
            return (start + i) % count;
    }
    return NO_SITE;
}

/* Chooses a site on a busy node, or one that pays a penalty, or a neighbour of that. */
static bool choose_site(struct step *step, bool *penalised)
{
    size_t penalised_site = prng_below(step->random, 2) == 0 ? draw_penalised(step) : NO_SITE;
    step->node = penalised_site == NO_SITE
                     ? draw_node(step, &(struct node_bitmap){0}, true)
                     : any_node_of(step, &step->model->assignment[penalised_site].nodes);
    if (step->node == NO_NODE)
        return false;
    *penalised = penalised_site != NO_SITE && !is_pinned(step->model, penalised_site) &&
                 prng_below(step->random, 2) == 0;
    step->site = *penalised ? penalised_site : draw_tenant(step, step->node);
    return step->site != NO_SITE;
}

void step_at_random(struct trial *trial, uint64_t *random)
{
    static void (*const kinds[])(struct step *) = {
        move_site,  move_site, move_site, swap_sites,   swap_sites,
        swap_sites, add_node,  drop_node, restore_site, repartition,
    };
    struct step step = {.trial = trial, .model = trial->model, .random = random};
    bool penalised;
    if (!choose_site(&step, &penalised))
        return;
    step.placement = step.model->assignment[step.site];
    size_t choices = COUNT_OF(kinds) - (keeps_partition(&step) ? 1 : 0);
    if (penalised && prng_below(random, 16) == 0)
        isolate_site(&step);
    else if (penalised && !keeps_partition(&step) && prng_below(random, 3) == 0)
        repartition(&step);
    else
        kinds[prng_below(random, choices)](&step);
    trial_change(trial, step.site, &step.placement);
}
