/* larder-plan model: the steady state of a scenario. */
#include <stdlib.h>

#include "cmd/plan/output/report.h"
#include "cmd/plan/quantities.h"
#include "cmd/plan/scenario/outlook.h"

static const char usage[] =
    "Usage: larder-plan model SCENARIO.ini [OPTION]...\n"
    "\n"
    "Predicts hit ratios, utilisation and latency for each site and node, the load at which each\n"
    "saturates, and the headroom under latency objectives. larder-plan(1) describes the file.\n"
    "\n" OUTLOOK_USAGE;

static const struct option_row rows[] = {
    {"--set", offsetof(struct outlook_options, overrides), .repeatable = true},
    {"--growth", offsetof(struct outlook_options, growth), &type_factor, .default_text = "1"},
    {0},
};

static bool show(const struct scenario_file *file, double growth,
                 const struct invocation *invocation)
{
    report_print_with(outlook_answer(file, growth), outlook_print, invocation->as_json);
    return !invocation->plot_path ||
           outlook_draw(file, growth, basename(invocation->operands.items[0]),
                        invocation->plot_path);
}

static int run(int argc, char **argv)
{
    static const struct syntax syntax = {&model_command, usage, rows, "a scenario file", false};
    struct outlook_options options = {0};
    struct invocation invocation;
    if (!options_read(&syntax, argc, argv, &options, &invocation))
        return invocation.status;
    struct scenario_file file;
    bool done = outlook_load(&file, invocation.operands.items[0], &options) &&
                show(&file, options.growth, &invocation);
    scenario_file_free(&file);
    return done ? EXIT_SUCCESS : EXIT_FAILURE;
}

const struct command model_command = {"model", "hit ratios, latency and saturation of a scenario",
                                      run};
