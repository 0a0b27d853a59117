/* larder-plan model: the steady state of a scenario. */
#include "cmd/plan/cli/quantities.h"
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

static bool run(int argc, char **argv)
{
    static const struct syntax syntax = {&model_command, usage, rows, "a scenario file", false};
    struct forecast_report_options options = {0};
    struct common_options common = options_read(&syntax, argc, argv, &options);
    struct scenario_file file;
    const char *path = common.operands.items[0];
    forecast_report_load(&file, path, &options);
    report_print(forecast_report_answer(&file, options.growth), forecast_report_parts,
                 common.as_json);
    bool done = !common.plot_path ||
                forecast_report_draw(&file, options.growth, basename(path), common.plot_path);
    scenario_file_free(&file);
    return done;
}

const struct plan_command model_command = {"model",
                                           "hit ratios, latency and saturation of a scenario", run};
