/* Starting points for the search: sites packed onto few nodes, or spread over all. */
#include <math.h>
#include <stdlib.h>

#include "model/steps.h"

/* A site is split until its part of a node is below this share of an even load. */
#define LARGEST_PACKED_PART 0.6

/* Sites that a fresh start leaves where they are. */
static bool is_fixed(const struct trial *trial, size_t site)
{
    return trial->model->scenario.sites[site].pinned ||
           (trial->options->keep_partitions && trial->original[site].sharing == SHARING_EXCLUSIVE);
}

static struct node_bitmap open_nodes(const struct trial *trial)
{
    struct node_bitmap nodes = node_bitmap_all(trial->model->scenario.node_count);
    for (size_t site = 0; site < trial->model->scenario.site_count; site++) {
        if (is_fixed(trial, site) && trial->original[site].sharing == SHARING_EXCLUSIVE)
            nodes = node_bitmap_without(nodes, &trial->original[site].nodes);
    }
    return nodes;
}

static void place_anew(struct trial *trial, size_t site, struct node_bitmap nodes)
{
    struct model_placement placement = trial->original[site];
    if (!is_fixed(trial, site)) {
        placement.nodes = nodes;
        if (!trial->options->keep_partitions)
            share_dynamically(&placement);
    }
    trial_change(trial, site, &placement);
}

void step_spread(struct trial *trial)
{
    struct node_bitmap nodes = open_nodes(trial);
    for (size_t site = 0; site < trial->model->scenario.site_count; site++)
        place_anew(trial, site, nodes);
}

struct pack_item {
    size_t site;
    double weight; /* a guess at its work, in RAM hits a second */
    bool fixed;
};

struct packing {
    struct node_bitmap open;
    double speeds[MODEL_NODE_LIMIT]; /* in RAM hits a second */
    double loads[MODEL_NODE_LIMIT];
    double even_load; /* as a share of a node's speed */
};

static int compare_items(const void *first, const void *second)
{
    const struct pack_item *a = first;
    const struct pack_item *b = second;
    if (a->fixed != b->fixed)
        return a->fixed ? -1 : 1;
    if (a->weight != b->weight)
        return a->weight > b->weight ? -1 : 1;
    return a->site < b->site ? -1 : 1;
}

/* The node that would be least loaded with `part` more, or MODEL_NODE_LIMIT if there is none. */
static size_t lightest_node(const struct packing *packing, struct node_bitmap nodes, double part)
{
    size_t best = node_bitmap_next(&nodes, 0);
    NODE_BITMAP_FOREACH (node, &nodes) {
        if ((packing->loads[node] + part) * packing->speeds[best] <
            (packing->loads[best] + part) * packing->speeds[node])
            best = node;
    }
    return best;
}

/* A node that the site already has comes first while it has room, which saves a move. */
static struct node_bitmap choose_nodes(const struct packing *packing,
                                       const struct node_bitmap *present, size_t count, double part)
{
    struct node_bitmap chosen = {0};
    while (count-- > 0) {
        struct node_bitmap left = node_bitmap_without(packing->open, &chosen);
        struct node_bitmap others = node_bitmap_without(left, present);
        size_t node = lightest_node(packing, node_bitmap_without(left, &others), part);
        if (node == MODEL_NODE_LIMIT ||
            packing->loads[node] + part > packing->even_load * packing->speeds[node])
            node = lightest_node(packing, left, part);
        if (node < MODEL_NODE_LIMIT)
            node_bitmap_add(&chosen, node);
    }
    return chosen;
}

static void pack_site(struct trial *trial, struct packing *packing, const struct pack_item *item,
                      double total_weight)
{
    struct node_bitmap nodes = trial->original[item->site].nodes;
    if (!item->fixed) {
        double open = (double)node_bitmap_count(packing->open);
        double needed = ceil(open * item->weight / total_weight / LARGEST_PACKED_PART);
        double count = fmin(fmax(needed, 1), open);
        nodes = choose_nodes(packing, &nodes, (size_t)count, item->weight / count);
    }
    NODE_BITMAP_FOREACH (node, &nodes)
        packing->loads[node] += item->weight / (double)node_bitmap_count(nodes);
    place_anew(trial, item->site, nodes);
}

bool step_pack(struct trial *trial)
{
    const struct scenario *scenario = &trial->model->scenario;
    struct pack_item *items = calloc(scenario->site_count + 1, sizeof *items);
    if (!items)
        return false;
    struct packing packing = {.open = open_nodes(trial)};
    double hit_time = 0;
    double http_time = 0;
    double total_speed = 0;
    for (size_t i = 0; i < scenario->node_count; i++) {
        const struct model_node *node = &scenario->nodes[i];
        packing.speeds[i] = node->cpus / fmax(node->ram_hit_time, 1e-9);
        hit_time += fmax(node->ram_hit_time, 1e-9);
        http_time += node->http_time;
        total_speed += packing.speeds[i];
    }
    double total_weight = 0;
    for (size_t site = 0; site < scenario->site_count; site++) {
        const struct workload *workload = &scenario->sites[site].workload;
        double weight = workload->rate * (1 + workload->uncacheable * http_time / hit_time);
        items[site] = (struct pack_item){site, weight, is_fixed(trial, site)};
        total_weight += weight;
    }
    packing.even_load = total_weight / total_speed;
    qsort(items, scenario->site_count, sizeof *items, compare_items);
    for (size_t i = 0; i < scenario->site_count; i++)
        pack_site(trial, &packing, &items[i], total_weight);
    free(items);
    return true;
}
