#include "cmd/plan/scenario/forecast_report.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "cmd/plan/scenario/scenario_settings.h"

void forecast_report_load(struct scenario_file *file, const char *path,
                          struct forecast_report_options *options)
{
    struct buffer errors = {0};
    struct string_list overrides = {options->overrides.items, options->overrides.count};
    bool loaded = scenario_file_load(file, path, &overrides, &errors);
    (void)fprintf(stderr, "%.*s", SPAN_ARGS(buffer_span(&errors)));
    buffer_free(&errors);
    if (!loaded)
        command_exit(false);
    model_set_growth(file->model, options->growth);
}

double forecast_report_total_rate(const struct scenario *scenario)
{
    double sum = 0;
    for (size_t i = 0; i < scenario->site_count; i++)
        sum += scenario->sites[i].workload.rate;
    return sum;
}

static void add_mix(json_t *object, struct request_mix mix)
{
    /* clang-format off */
    report_add(object, json_pack("{sf sf sf sf sf}",
        "hit_ratio", mix.ram_hits + mix.disk_hits,
        "ram_hit_ratio", mix.ram_hits,
        "disk_hit_ratio", mix.disk_hits,
        "miss_ratio", mix.misses,
        "uncacheable", mix.uncacheable));
    /* clang-format on */
}

static json_t *utilisation_of(struct utilisation utilisation)
{
    return json_pack("{sf sf}", "cpu", utilisation.cpu, "disk", utilisation.disk);
}

static void add_saturation(json_t *object, struct saturation saturation, double growth, double rate)
{
    static const char *const names[] = {
        [RESOURCE_CPU] = "cpu",
        [RESOURCE_DISK] = "disk",
        [RESOURCE_ORIGIN_CPU] = "origin_cpu",
        [RESOURCE_ORIGIN_DISK] = "origin_disk",
    };
    /* clang-format off */
    report_add(object, json_pack("{sb ss? so so}",
        "saturated", growth >= saturation.growth,
        "bottleneck", isfinite(saturation.growth) ? names[saturation.resource] : NULL,
        "saturation_growth", json_finite(saturation.growth),
        "saturation_rate", json_finite(rate * saturation.growth / growth)));
    /* clang-format on */
}

json_t *forecast_report_placement(const struct scenario *scenario,
                                  const struct model_placement *placement)
{
    json_t *nodes = json_array();
    NODE_BITMAP_FOREACH (node, &placement->nodes)
        json_array_append_new(nodes, json_string(scenario->nodes[node].name));
    json_t *object = allocated(
        json_pack("{so ss}", "nodes", nodes, "partition", sharing_name(placement->sharing)));
    if (placement->sharing == SHARING_STATIC && placement->ram.bytes > 0)
        json_object_set_new(object, "ram", json_integer((json_int_t)placement->ram.bytes));
    if (placement->sharing == SHARING_STATIC && placement->ram.share > 0)
        json_object_set_new(object, "ram", json_sprintf("%g%%", 100 * placement->ram.share));
    return object;
}

static json_t *node_of(const struct scenario_file *file, size_t node, double growth)
{
    struct node_forecast forecast = model_node(file->model, node);
    /* clang-format off */
    json_t *object = allocated(json_pack("{ss sI sf so so}",
        "name", file->scenario.nodes[node].name,
        "site_count", (json_int_t)forecast.site_count,
        "rate", forecast.rate,
        "utilisation", utilisation_of(forecast.utilisation),
        "latency", json_finite(forecast.latency)));
    /* clang-format on */
    add_mix(object, forecast.mix);
    add_saturation(object, forecast.saturation, growth, forecast.rate);
    return object;
}

static json_t *site_of(const struct scenario_file *file, size_t index, double growth, double limit)
{
    const struct model_site *site = &file->scenario.sites[index];
    struct site_forecast forecast = model_site(file->model, index);
    json_t *object = allocated(json_pack("{ss}", "name", site->name));
    report_add(object, forecast_report_placement(&file->scenario, &file->assignment[index]));
    add_mix(object, forecast.mix);
    /* clang-format off */
    report_add(object, json_pack("{sf sI sf so so so so so sf}",
        "rate", forecast.rate,
        "ram_bytes", (json_int_t)round(forecast.ram),
        "origin_rate", forecast.origin_rate,
        "origin_utilisation", utilisation_of(forecast.origin),
        "latency", json_finite(forecast.latency),
        "cacheable_latency", json_finite(forecast.cacheable_latency),
        "objective", json_finite(site->objective > 0 ? site->objective : NAN),
        "headroom", json_finite(limit / growth - 1),
        "penalty", forecast.penalty));
    /* clang-format on */
    add_saturation(object, model_site_saturation(file->model, index), growth, forecast.rate);
    return object;
}

json_t *forecast_report_answer(const struct scenario_file *file, double growth)
{
    const struct scenario *scenario = &file->scenario;
    json_t *nodes = json_array();
    struct saturation first = {.growth = INFINITY};
    const char *first_name = NULL;
    for (size_t node = 0; node < scenario->node_count; node++) {
        json_array_append_new(nodes, node_of(file, node, growth));
        struct saturation saturation = model_node(file->model, node).saturation;
        if (saturation.growth < first.growth) {
            first = saturation;
            first_name = scenario->nodes[node].name;
        }
    }
    double *limits = allocated(calloc(scenario->site_count + 1, sizeof *limits));
    allocated(model_objective_limits(file->model, limits) ? limits : NULL);
    json_t *sites = json_array();
    double penalty = 0;
    for (size_t site = 0; site < scenario->site_count; site++) {
        json_array_append_new(sites, site_of(file, site, growth, limits[site]));
        penalty += model_site(file->model, site).penalty;
    }
    free(limits);

    double rate = forecast_report_total_rate(scenario) * growth;
    json_t *answer = allocated(json_pack("{sf sf sf ss?}", "growth", growth, "rate", rate,
                                         "penalty", penalty, "worst_node", first_name));
    add_saturation(answer, first, growth, rate);
    report_add(answer, json_pack("{so so}", "nodes", nodes, "sites", sites));
    return answer;
}

static const struct report_column summary[] = {
    {"Load", CELL_RATE, "rate", NULL},
    {"Saturation at", CELL_RATE, "saturation_rate", NULL},
    {"First on node", CELL_TEXT, "worst_node", NULL},
    {"Bottleneck", CELL_TEXT, "bottleneck", NULL},
    {"Penalty", CELL_NUMBER, "penalty", NULL},
    {0},
};

static const struct report_column node_columns[] = {
    {"Node", CELL_TEXT, "name", NULL},
    {"Sites", CELL_COUNT, "site_count", NULL},
    {"Load", CELL_RATE, "rate", NULL},
    {"CPU", CELL_PERCENT, "utilisation", "cpu"},
    {"Disk", CELL_PERCENT, "utilisation", "disk"},
    {"Latency", CELL_LATENCY, "latency", NULL},
    {"Saturation at", CELL_RATE, "saturation_rate", NULL},
    {"On", CELL_TEXT, "bottleneck", NULL},
    {0},
};

static const struct report_column cache_columns[] = {
    {"Site", CELL_TEXT, "name", NULL},
    {"Partition", CELL_TEXT, "partition", NULL},
    {"RAM", CELL_BYTES, "ram_bytes", NULL},
    {"Load", CELL_RATE, "rate", NULL},
    {"RAM hits", CELL_PERCENT, "ram_hit_ratio", NULL},
    {"Disk hits", CELL_PERCENT, "disk_hit_ratio", NULL},
    {"Misses", CELL_PERCENT, "miss_ratio", NULL},
    {"Uncacheable", CELL_PERCENT, "uncacheable", NULL},
    {"Nodes", CELL_LIST, "nodes", NULL},
    {0},
};

static const struct report_column service_columns[] = {
    {"Site", CELL_TEXT, "name", NULL},
    {"Origin load", CELL_RATE, "origin_rate", NULL},
    {"Its CPU", CELL_PERCENT, "origin_utilisation", "cpu"},
    {"Its disk", CELL_PERCENT, "origin_utilisation", "disk"},
    {"Latency", CELL_LATENCY, "latency", NULL},
    {"Objective", CELL_SECONDS, "objective", NULL},
    {"Headroom", CELL_PERCENT, "headroom", NULL},
    {"Penalty", CELL_NUMBER, "penalty", NULL},
    {"Bottleneck", CELL_TEXT, "bottleneck", NULL},
    {0},
};

const struct report_part forecast_report_parts[] = {
    {NULL, summary},
    {"nodes", node_columns},
    {"sites", cache_columns},
    {"sites", service_columns},
    {0},
};
