/* A scenario's busiest nodes, as the load grows from nothing to beyond saturation. */
#include <math.h>

#include "cmd/plan/output/plot.h"
#include "cmd/plan/scenario/forecast_report.h"

#define PLOT_POINTS 150
#define MOST_NODES 4

/* The plot runs this far past saturation, and its latency axis fits the curves up to this near. */
#define BEYOND_SATURATION 1.25
#define NEAR_SATURATION 0.9

struct sweep {
    struct model *model;
    size_t nodes[MOST_NODES];
    double saturations[MOST_NODES];
    size_t count;
    struct plot_panel *utilisation; /* two series for each node */
    struct plot_panel *latency;
    struct plot_series *penalty; /* NULL if no site has an objective */
};

static void choose_nodes(struct sweep *sweep, const struct scenario *scenario)
{
    double saturations[MODEL_NODE_LIMIT] = {0};
    for (size_t node = 0; node < scenario->node_count; node++)
        saturations[node] = model_node(sweep->model, node).saturation.growth;
    struct node_bitmap left = node_bitmap_all(scenario->node_count);
    while (sweep->count < MIN(scenario->node_count, MOST_NODES)) {
        size_t worst = node_bitmap_next(&left, 0);
        NODE_BITMAP_FOREACH (node, &left)
            worst = saturations[node] < saturations[worst] ? node : worst;
        node_bitmap_remove(&left, worst);
        sweep->saturations[sweep->count] = saturations[worst];
        sweep->nodes[sweep->count++] = worst;
    }
}

static void add_panels(struct sweep *sweep, struct plot *plot, const struct scenario *scenario)
{
    bool all = sweep->count == scenario->node_count;
    sweep->utilisation = plot_add_panel(
        plot, (struct plot_axis){.title = all ? "Utilisation"
                                              : "Utilisation of the nodes that saturate first",
                                 .unit = PLOT_RATIO,
                                 .most = 1});
    sweep->latency =
        plot_add_panel(plot, (struct plot_axis){.title = "Mean latency", .unit = PLOT_SECONDS});
    for (size_t i = 0; i < sweep->count; i++) {
        const char *name = scenario->nodes[sweep->nodes[i]].name;
        plot_add_series(sweep->utilisation, i, "node %.32s CPU", name);
        plot_add_series(sweep->utilisation, PLOT_DASHED + i, "node %.32s disk", name);
        plot_add_series(sweep->latency, i, "node %s", name);
    }
    for (size_t site = 0; site < scenario->site_count && !sweep->penalty; site++) {
        if (scenario->sites[site].objective > 0)
            sweep->penalty =
                plot_add_series(plot_add_panel(plot, (struct plot_axis){.title = "Penalty"}),
                                MOST_NODES, "all sites");
    }
}

static void add_load(struct sweep *sweep, const struct scenario *scenario, double growth)
{
    double x = forecast_report_total_rate(scenario) * growth;
    model_set_growth(sweep->model, growth);
    for (size_t i = 0; i < sweep->count; i++) {
        struct node_forecast node = model_node(sweep->model, sweep->nodes[i]);
        plot_add_point(&sweep->utilisation->series[2 * i], x, node.utilisation.cpu);
        plot_add_point(&sweep->utilisation->series[2 * i + 1], x, node.utilisation.disk);
        plot_add_point(&sweep->latency->series[i], x, node.latency);
        if (growth < NEAR_SATURATION * sweep->saturations[i] && isfinite(node.latency))
            sweep->latency->y.most = fmax(sweep->latency->y.most, 1.3 * node.latency);
    }
    if (!sweep->penalty)
        return;
    double penalty = 0;
    for (size_t site = 0; site < scenario->site_count; site++)
        penalty += model_site(sweep->model, site).penalty;
    plot_add_point(sweep->penalty, x, penalty);
}

bool forecast_report_draw(const struct scenario_file *file, double growth, const char *subtitle,
                          const char *path)
{
    const struct scenario *scenario = &file->scenario;
    struct sweep sweep = {.model = file->model};
    choose_nodes(&sweep, scenario);
    double end =
        BEYOND_SATURATION * fmax(growth, isfinite(sweep.saturations[0]) ? sweep.saturations[0] : 0);
    struct plot *plot = plot_create("The cluster as its load grows", subtitle,
                                    (struct plot_axis){
                                        .title = "Requests a second, all sites together",
                                        .most = forecast_report_total_rate(scenario) * end,
                                    });
    plot->marker = forecast_report_total_rate(scenario) * growth;
    plot->marker_label = "this load";
    add_panels(&sweep, plot, scenario);
    for (int i = 1; i <= PLOT_POINTS; i++)
        add_load(&sweep, scenario, end * i / PLOT_POINTS);
    return plot_save(plot, path);
}
