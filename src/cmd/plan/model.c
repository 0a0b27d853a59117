/* larder-plan model: the steady state of a scenario. */
#include <stdlib.h>

#include "cmd/plan/cli/quantities.h"
#include "cmd/plan/output/report.h"
#include "cmd/plan/scenario/forecast_report.h"

static const char usage[] =
    "Usage: larder-plan model SCENARIO.ini [OPTION]...\n"
    "\n"
    "Predicts hit ratios, utilisation and latency for each site and node, the load at which each\n"
    "saturates, and the headroom under latency objectives. larder-plan(1) describes the file.\n"
    "\n" FORECAST_REPORT_USAGE;

static const struct option_row rows[] = {
    {"--set", offsetof(struct forecast_report_options, overrides), .repeatable = true},
    {"--growth", offsetof(struct forecast_report_options, growth), &type_factor,
     .default_text = "1"},
    {0},
};

static bool show(const struct scenario_file *file, double growth,
                 const struct common_options *common)
{
    report_print_with(forecast_report_answer(file, growth), forecast_report_print, common->as_json);
    return !common->plot_path ||
           forecast_report_draw(file, growth, basename(common->operands.items[0]),
                                common->plot_path);
}

static int run(int argc, char **argv)
{
    static const struct syntax syntax = {&model_command, usage, rows, "a scenario file", false};
    struct forecast_report_options options = {0};
    struct common_options common;
    if (!options_read(&syntax, argc, argv, &options, &common))
        return common.status;
    struct scenario_file file;
    bool done = forecast_report_load(&file, common.operands.items[0], &options) &&
                show(&file, options.growth, &common);
    scenario_file_free(&file);
    return done ? EXIT_SUCCESS : EXIT_FAILURE;
}

const struct plan_command model_command = {"model",
                                           "hit ratios, latency and saturation of a scenario", run};
