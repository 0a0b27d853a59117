#include "cluster/advice/move_proposals.h"

#include "model/assign.h"

#define MOST_PROPOSALS 3

/* For each search: some 25 ms for a few sites, and 150 ms for a thousand. */
#define BASIC_BUDGET 50000
#define BUDGET_FOR_A_SITE 250

struct bottleneck find_bottleneck(const struct model *model)
{
    struct bottleneck bottleneck = {0};
    for (size_t i = 0; i < model_scenario(model)->node_count; i++) {
        struct node_forecast node = model_node(model, i);
        bool on_disk = node.saturation.resource == RESOURCE_DISK;
        if (i == 0 || node.saturation.growth < bottleneck.headroom)
            bottleneck = (struct bottleneck){i, on_disk ? "disk" : "CPU",
                                             on_disk ? node.utilisation.disk : node.utilisation.cpu,
                                             node.saturation.growth};
    }
    return bottleneck;
}

static json_t *list_nodes(const struct model_input *input, const struct node_bitmap *nodes)
{
    json_t *names = json_array();
    NODE_BITMAP_FOREACH(node, nodes)
    json_push(&names, json_string(input->nodes[node].name));
    return names;
}

static json_t *explain(const struct model_input *input, size_t site, const struct node_bitmap *to,
                       struct bottleneck before, double gain)
{
    const struct model_site *stated = &input->sites[site];
    struct buffer text = {0};
    buffer_printf(&text,
                  "Node %s would saturate first, on its %s, at %.1f times the present traffic. "
                  "With %s (%.0f requests a second) on",
                  input->nodes[before.node].name, before.resource, before.headroom, stated->name,
                  stated->workload.rate);
    NODE_BITMAP_FOREACH(node, to)
    buffer_printf(&text, " %s,", input->nodes[node].name);
    buffer_printf(&text, " the cluster could take %.0f%% more.", 100 * gain);
    return json_take_text(&text);
}

static size_t find_moved_site(const struct model_input *input, const struct model_placement *best)
{
    size_t site = 0;
    while (site < input->scenario.site_count &&
           assign_count_moves(&input->assignment[site], &best[site]) == 0)
        site++;
    return site;
}

/* JSON's null if no move gains enough. */
static json_t *propose_move(struct model_input *input, struct model *model,
                            struct model_placement *best)
{
    const struct assign_options options = {
        .move_cost = 0.01, /* only to break ties: the gain is judged below */
        .most_moves = 1,
        .keep_partitions = true,
        .budget = BASIC_BUDGET + BUDGET_FOR_A_SITE * input->scenario.site_count,
    };
    struct bottleneck before = find_bottleneck(model);
    struct assign_result result;
    if (!assign_search(model, &options, best, &result))
        return NULL;
    size_t site = find_moved_site(input, best);
    double gain = result.after.capacity / result.before.capacity - 1;
    if (site == input->scenario.site_count || !isfinite(gain) ||
        gain < json_number_in(input->json, "least_gain"))
        return json_null();
    json_t *move = json_pack("{s:s, s:o, s:o, s:f, s:o}", "site", input->sites[site].name, "from",
                             list_nodes(input, &input->assignment[site].nodes), "to",
                             list_nodes(input, &best[site].nodes), "gain", gain, "reason",
                             explain(input, site, &best[site].nodes, before, gain));
    input->assignment[site] = best[site];
    return move;
}

json_t *propose_moves(struct model_input *input, struct model *model)
{
    struct model_placement *best =
        memory_pool_allocate(&input->pool, input->scenario.site_count, sizeof *best);
    json_t *moves = best ? json_array() : NULL;
    while (moves && json_array_size(moves) < MOST_PROPOSALS) {
        json_t *move = propose_move(input, model, best);
        if (json_is_null(move))
            break;
        json_push(&moves, move);
    }
    return moves;
}
