/* larder-plan warmup: the load on an origin while a new node fills. */
#include <math.h>
#include <stdio.h>

#include "cmd/plan/cli/options.h"
#include "cmd/plan/cli/quantities.h"
#include "cmd/plan/output/plot.h"
#include "cmd/plan/output/report.h"
#include "model/warmup.h"

#define PLOT_POINTS 150

static const char usage[] =
    "Usage: larder-plan warmup --objects N --alpha A --rate R [OPTION]...\n"
    "\n"
    "Predicts the load on an origin after a node with an empty cache starts to serve its site.\n"
    "\n"
    "      --objects N      the site's cacheable objects\n"
    "      --alpha A        Zipf's exponent of their popularity\n"
    "      --rate R         cacheable requests a second at the new node\n"
    "      --at TIME        how long after the start (default 0); repeatable\n"
    "      --pushed N       popular objects that are copied to the node first (default 0)\n";

struct arguments {
    struct warmup warmup;
    struct numbers times;
};

#define FIELD(name) offsetof(struct arguments, name)

static const struct option_row rows[] = {
    {"--objects", FIELD(warmup.objects), &type_whole, .range = {1, QUANTITY_LIMIT},
     .required = true},
    {"--alpha", FIELD(warmup.alpha), &type_real, .range = {0, ALPHA_LIMIT}, .required = true},
    {"--rate", FIELD(warmup.rate), &type_rate, .range = {.minimum = ABOVE_ZERO}, .required = true},
    {"--at", FIELD(times), &type_seconds, "0", .repeatable = true},
    {"--pushed", FIELD(warmup.pushed), &type_whole, "0", .range = {0, QUANTITY_LIMIT}},
    {0},
};

static json_t *answer_of(const struct arguments *arguments)
{
    const struct warmup *warmup = &arguments->warmup;
    json_t *results = json_array();
    for (size_t i = 0; i < arguments->times.count; i++) {
        double at = arguments->times.items[i];
        double rate = warmup_origin_rate(warmup, at);
        json_array_append_new(results, json_pack("{sf sf sf}", "at", at, "origin_rate", rate,
                                                 "miss_ratio", rate / warmup->rate));
    }
    /* clang-format off */
    return allocated(json_pack("{sf so so so so}",
        "origin_rate", warmup_origin_rate(warmup, arguments->times.items[0]),
        "time_to_half", json_finite(warmup_duration(warmup, 0.5)),
        "time_to_tenth", json_finite(warmup_duration(warmup, 0.1)),
        "time_to_hundredth", json_finite(warmup_duration(warmup, 0.01)),
        "results", results));
    /* clang-format on */
}

static void add_curve(struct plot_series *series, const struct warmup *warmup, double end)
{
    for (int i = 0; i <= PLOT_POINTS; i++) {
        double time = end * pow((double)i / PLOT_POINTS, 2); /* densest where it is steepest */
        plot_add_point(series, time, warmup_origin_rate(warmup, time));
    }
}

static bool draw(const struct arguments *arguments, const char *path)
{
    struct warmup cold = arguments->warmup;
    cold.pushed = 0;
    double end = fmax(warmup_duration(&cold, 0.02), 1 / cold.rate);
    for (size_t i = 0; i < arguments->times.count; i++)
        end = fmax(end, arguments->times.items[i]);
    char subtitle[128];
    (void)snprintf(subtitle, sizeof subtitle, "%.0f objects, alpha %g, %g requests a second",
                   cold.objects, cold.alpha, cold.rate);
    struct plot *plot =
        plot_create("Load on the origin while a node warms up", subtitle,
                    (struct plot_axis){
                        .title = "Time since the node began", .unit = PLOT_SECONDS, .most = end});
    struct plot_panel *panel =
        plot_add_panel(plot, (struct plot_axis){.title = "Requests a second at the origin"});
    add_curve(plot_add_series(panel, 0, "empty cache"), &cold, end);
    if (arguments->warmup.pushed > 0)
        add_curve(plot_add_series(panel, 1, "%.0f pushed", arguments->warmup.pushed),
                  &arguments->warmup, end);
    return plot_save(plot, path);
}

static const struct report_column summary[] = {
    {"Misses fall to 50% after", CELL_SECONDS, "time_to_half", NULL},
    {"Misses fall to 10% after", CELL_SECONDS, "time_to_tenth", NULL},
    {"Misses fall to 1% after", CELL_SECONDS, "time_to_hundredth", NULL},
    {0},
};

static const struct report_column columns[] = {
    {"After", CELL_SECONDS, "at", NULL},
    {"Origin load", CELL_RATE, "origin_rate", NULL},
    {"Misses", CELL_PERCENT, "miss_ratio", NULL},
    {0},
};

static const struct report_part parts[] = {{NULL, summary}, {"results", columns}, {0}};

static bool run(int argc, char **argv)
{
    static const struct syntax syntax = {&warmup_command, usage, rows, NULL, false};
    struct arguments arguments = {0};
    struct common_options common = options_read(&syntax, argc, argv, &arguments);
    report_print(answer_of(&arguments), parts, common.as_json);
    return !common.plot_path || draw(&arguments, common.plot_path);
}

const struct plan_command warmup_command = {"warmup",
                                            "the surge at an origin while a new node fills", run};
