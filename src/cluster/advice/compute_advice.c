#include "cluster/advice/compute_advice.h"

#include "base/macros.h"
#include "cluster/advice/model_input.h"
#include "model/assign.h"

/* The multiples of the present RAM for which there is a prediction. */
static const double ram_factors[] = {0.25, 0.5, 1, 2, 4};

/* A smaller change in a hit ratio is within the estimate's error. */
#define NOTABLE 0.01

#define MOST_PROPOSALS 3

/* The work allowed for each search: about 25 ms for a few sites, and 150 ms for a thousand. */
#define BASIC_BUDGET 50000
#define BUDGET_FOR_A_SITE 250

/* Sites. */

static json_t *describe_outcome(double ram, double rate, struct request_mix mix)
{
    return json_pack("{s:I, s:o, s:o, s:o}", "ram", (json_int_t)ram, "ram_hit_ratio",
                     json_finite(mix.ram_hits), "hit_ratio",
                     json_finite(mix.ram_hits + mix.disk_hits), "origin_rate",
                     json_finite(rate * fmax(mix.misses + mix.uncacheable, 0)));
}

static json_t *describe_workload(const struct site_measurements *site)
{
    json_t *measured = json_pack("{s:I}", "requests", (json_int_t)site->requests);
    json_put(&measured, "rate", json_finite(site->rate));
    json_put(&measured, "uncacheable", json_finite(1 - site->cacheable / site->rate));
    json_put(&measured, "ram_hit_ratio", json_finite(site->ram_hits / site->rate));
    json_put(&measured, "hit_ratio", json_finite((site->ram_hits + site->disk_hits) / site->rate));
    json_put(&measured, "origin_time", json_finite(site->origin_wait / site->fetches));
    json_t *profile = site->is_known ? site->profile : NULL;
    if (!profile) {
        json_merge(&measured, json_pack("{s:n, s:n, s:n, s:n, s:[]}", "objects", "object_size",
                                        "alpha", "change_rate", "curve"));
        return measured;
    }
    json_merge(&measured,
               json_pack("{s:I, s:I, s:O?, s:f, s:O}", "objects",
                         (json_int_t)json_number_in(profile, "objects"), "object_size",
                         (json_int_t)json_number_in(profile, "object_size"), "alpha",
                         json_object_get(profile, "alpha"), "change_rate", site->changes.rate,
                         "curve", json_object_get(profile, "curve")));
    return measured;
}

/* Such a site has so little RAM that even four times as much would gain nothing. Its options are
 * based on the size of its objects instead. */
static bool is_starved_of_ram(const struct model *model, size_t site, double ram)
{
    return model_site_with_ram(model, site, 4 * ram).ram_hits < NOTABLE &&
           model_site_with_ram(model, site, model_site_bytes(model, site)).ram_hits >= 2 * NOTABLE;
}

static json_t *summarise_starved(const struct model *model, size_t site)
{
    double bytes = model_site_bytes(model, site);
    return json_sprintf("It gets almost no RAM. With %.0f MiB, for all its objects, its RAM hits "
                        "would be %.0f%%.",
                        ceil(bytes / (double)MIB),
                        100 * model_site_with_ram(model, site, bytes).ram_hits);
}

static json_t *summarise_ram(const struct model *model, size_t site, double ram)
{
    double now = model_site_with_ram(model, site, ram).ram_hits;
    double more = model_site_with_ram(model, site, 2 * ram).ram_hits;
    double less = model_site_with_ram(model, site, ram / 2).ram_hits;
    struct buffer text = {0};
    if (more - now >= NOTABLE)
        buffer_printf(&text, "Twice the RAM would raise its RAM hits from %.0f%% to %.0f%%",
                      100 * now, 100 * more);
    else
        buffer_printf(&text, "Twice the RAM would gain nothing");
    if (now - less >= NOTABLE)
        buffer_printf(&text, "; half would lower RAM hits to %.0f%%.", 100 * less);
    else
        buffer_printf(&text, ", and half would lose nothing.");
    return json_take_text(&text);
}

static json_t *describe_site(const struct site_measurements *site, const struct model *model)
{
    json_t *item = json_pack("{s:s, s:O, s:b, s:o}", "name", json_text_in(site->stated, "name"),
                             "nodes", json_object_get(site->stated, "nodes"), "enough_data",
                             site->is_known, "measured", describe_workload(site));
    if (!site->is_known) {
        json_merge(&item, json_pack("{s:n, s:[], s:s}", "predicted", "ram_options", "summary",
                                    site->index == SIZE_MAX ? "None of its nodes has reported."
                                                            : "Too few requests so far."));
        return item;
    }
    struct site_forecast forecast = model_site(model, site->index);
    bool starved = is_starved_of_ram(model, site->index, forecast.ram);
    double unit = starved ? model_site_bytes(model, site->index) / 4 : forecast.ram;
    json_t *options = json_array();
    for (size_t i = 0; i < COUNT_OF(ram_factors); i++) {
        double ram = ram_factors[i] * unit;
        json_push(&options,
                  describe_outcome(ram, site->rate, model_site_with_ram(model, site->index, ram)));
    }
    json_put(&item, "predicted", describe_outcome(forecast.ram, site->rate, forecast.mix));
    json_put(&item, "ram_options", options);
    json_put(&item, "summary",
             starved ? summarise_starved(model, site->index)
                     : summarise_ram(model, site->index, forecast.ram));
    return item;
}

/* Nodes. */

static json_t *describe_node(json_t *stated, const struct model *model, size_t index)
{
    json_t *report = json_object_get(stated, "report");
    struct model_node times = service_times_of(report);
    json_t *measured =
        json_pack("{s:f, s:o, s:o, s:o, s:o}", "rate", json_number_in(report, "rate"), "cpu",
                  json_finite(json_number_in(report, "cpu") / json_number_in(report, "cpus")),
                  "ram_hit_time", json_finite(times.ram_hit_time > 0 ? times.ram_hit_time : NAN),
                  "http_time", json_finite(times.http_time > 0 ? times.http_time : NAN),
                  "disk_time", json_finite(times.disk_time > 0 ? times.disk_time : NAN));
    json_t *predicted = json_null();
    if (model) {
        struct node_forecast forecast = model_node(model, index);
        predicted = json_pack("{s:o, s:o, s:o, s:s}", "cpu", json_finite(forecast.utilisation.cpu),
                              "disk", json_finite(forecast.utilisation.disk), "headroom",
                              json_finite(forecast.saturation.growth), "bottleneck",
                              forecast.saturation.resource == RESOURCE_DISK ? "disk" : "cpu");
    }
    return json_pack("{s:s, s:I, s:o, s:o, s:[]}", "name", json_text_in(stated, "name"), "ram",
                     (json_int_t)json_number_in(report, "ram"), "measured", measured, "predicted",
                     predicted, "ram_options");
}

/* Adds each node's forecast with `factor` times its RAM, unless its sites' shares would not fit. */
static bool add_node_options(json_t *nodes, struct model_input *input, struct model *model,
                             double factor)
{
    bool added = true;
    for (size_t i = 0; i < input->scenario.node_count; i++)
        input->nodes[i].ram *= factor;
    model_place(model, input->assignment);
    for (size_t i = 0; i < input->scenario.node_count; i++) {
        struct node_forecast forecast = model_node(model, i);
        if (forecast.rate > 0 && model_node_error(model, i) == PLACEMENT_VALID)
            added &= json_array_append_new(
                         json_object_get(json_array_get(nodes, i), "ram_options"),
                         describe_outcome(input->nodes[i].ram, forecast.rate, forecast.mix)) == 0;
        input->nodes[i].ram /= factor;
    }
    return added;
}

static json_t *describe_nodes(struct model_input *input, struct model *model)
{
    json_t *nodes = json_array();
    for (size_t i = 0; i < input->scenario.node_count; i++)
        json_push(&nodes, describe_node(json_array_get(json_object_get(input->json, "nodes"), i),
                                        model, i));
    for (size_t i = 0; model && i < COUNT_OF(ram_factors); i++) {
        if (!add_node_options(nodes, input, model, ram_factors[i])) {
            json_decref(nodes);
            return NULL;
        }
    }
    return nodes;
}

/* Moves. */

/* The node that would saturate first, and the resource on which it would. */
struct bottleneck {
    size_t node;
    const char *resource;
    double load; /* that resource's utilisation */
    double headroom;
};

static struct bottleneck find_bottleneck(const struct model *model)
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
    NODE_BITMAP_FOREACH (node, nodes)
        json_push(&names, json_string(input->nodes[node].name));
    return names;
}

static json_t *explain_move(const struct model_input *input, size_t site,
                            const struct node_bitmap *to, struct bottleneck before, double gain)
{
    const struct model_site *stated = &input->sites[site];
    struct buffer text = {0};
    buffer_printf(&text,
                  "Node %s would saturate first, on its %s, at %.1f times the present traffic. "
                  "With %s (%.0f requests a second) on",
                  input->nodes[before.node].name, before.resource, before.headroom, stated->name,
                  stated->workload.rate);
    NODE_BITMAP_FOREACH (node, to)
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

/* Returns JSON's null if no move gains enough, and NULL if memory ran out. */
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
                             explain_move(input, site, &best[site].nodes, before, gain));
    input->assignment[site] = best[site];
    return move;
}

/* Returns an array, in which each move assumes those before it, or NULL if memory ran out. The
 * model must hold the input's assignment, and both are left as they would be after the moves. */
static json_t *propose_moves(struct model_input *input, struct model *model)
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

static json_t *advise_on_moves(struct model_input *input, struct model *model)
{
    if (!model)
        return json_pack("{s:n, s:[], s:s}", "load", "moves", "summary",
                         "There have been too few requests to give advice.");
    bool is_valid = model_place(model, input->assignment);
    struct bottleneck bottleneck = find_bottleneck(model);
    const char *obstacle = json_text_in(input->json, "no_moves");
    if (!obstacle[0] && !is_valid)
        obstacle = "No move is proposed while a node's shares exceed its RAM.";
    json_t *moves = obstacle[0] ? json_array() : propose_moves(input, model);
    struct buffer text = {0};
    buffer_printf(&text, "Node %s is using %.0f%% of its %s. ", input->nodes[bottleneck.node].name,
                  100 * bottleneck.load, bottleneck.resource);
    if (obstacle[0])
        buffer_printf(&text, "%s", obstacle);
    else if (json_array_size(moves) == 0)
        buffer_printf(&text, "No move would gain enough.");
    else
        buffer_printf(&text, "Moving %s would let the cluster take %.0f%% more traffic.",
                      json_text_in(json_array_get(moves, 0), "site"),
                      100 * json_number_in(json_array_get(moves, 0), "gain"));
    return json_pack("{s:o, s:o, s:o}", "load", json_finite(bottleneck.load), "moves", moves,
                     "summary", json_take_text(&text));
}

/* `model` is NULL if no site is known well enough. */
static json_t *advise(struct model_input *input, struct model *model)
{
    if (model)
        model_place(model, input->assignment);
    json_t *sites = json_array();
    for (size_t i = 0; i < input->measured_count; i++)
        json_push(&sites, describe_site(&input->measured[i], model));
    json_t *nodes = describe_nodes(input, model);
    json_t *advice = json_pack("{s:b}", "enough_data", model != NULL);
    json_merge(&advice, advise_on_moves(input, model));
    json_put(&advice, "nodes", nodes);
    json_put(&advice, "sites", sites);
    return advice;
}

json_t *advice_compute(json_t *json)
{
    struct model_input input;
    json_t *advice = NULL;
    if (model_input_read(&input, json)) {
        bool knows_any = false;
        for (size_t i = 0; i < input.measured_count; i++)
            knows_any |= input.measured[i].is_known;
        struct model *model = knows_any ? model_create(&input.scenario) : NULL;
        if (model || !knows_any)
            advice = advise(&input, model);
        if (model)
            model_destroy(model);
    }
    memory_pool_free(&input.pool);
    return advice;
}
