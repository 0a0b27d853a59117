/* larder-plan assign: a better assignment of a scenario's sites to its nodes. */
#include <stdio.h>

#include "cmd/plan/cli/quantities.h"
#include "cmd/plan/scenario/forecast_report.h"
#include "model/assign.h"

static const char usage[] =
    "Usage: larder-plan assign SCENARIO.ini [OPTION]...\n"
    "\n"
    "Searches for the nodes and partitions that incur the least penalty, and then keep the worst\n"
    "node furthest from saturation. Prints the moves, and what `model` would after them.\n"
    "\n" FORECAST_REPORT_USAGE "      --moves N        propose at most this many\n"
    "      --change WHAT    all (the default), or nodes to keep every site's partition\n"
    "      --effort FACTOR  search longer or less long (default 1)\n";

struct arguments {
    struct forecast_report_options forecast;
    double most_moves;
    unsigned keep_partitions;
    double effort;
};

#define FIELD(name) offsetof(struct arguments, name)

static const struct keyword changes[] = {{"all", false}, {"nodes", true}, {NULL, 0}};

static const struct option_row rows[] = {
    {"--set", FIELD(forecast.overrides), .repeatable = true},
    {"--growth", FIELD(forecast.growth), &type_factor, .default_text = "1"},
    {"--moves", FIELD(most_moves), &type_whole, "1e9", .range = {0, 1000000000}},
    {"--change", FIELD(keep_partitions), &type_keyword, "all", .range.keywords = changes},
    {"--effort", FIELD(effort), &type_factor, .default_text = "1"},
    {0},
};

static json_t *moves_between(const struct scenario *scenario, const struct model_placement *from,
                             const struct model_placement *to)
{
    json_t *moves = json_array();
    for (size_t site = 0; site < scenario->site_count; site++) {
        if (assign_count_moves(&from[site], &to[site]) == 0)
            continue;
        json_t *move = forecast_report_placement(scenario, &to[site]);
        json_object_set_new(move, "site", json_string(scenario->sites[site].name));
        json_object_set_new(move, "from", forecast_report_placement(scenario, &from[site]));
        json_array_append_new(moves, move);
    }
    return moves;
}

static json_t *assignment_of(const struct scenario_file *file)
{
    json_t *assignment = json_object();
    for (size_t site = 0; site < file->scenario.site_count; site++)
        json_object_set_new(assignment, file->scenario.sites[site].name,
                            forecast_report_placement(&file->scenario, &file->assignment[site]));
    return assignment;
}

/* Leaves the best assignment in the file. */
static json_t *search(struct scenario_file *file, const struct arguments *arguments)
{
    const struct assign_options options = {
        .move_cost = file->move_cost,
        .most_moves = (size_t)arguments->most_moves,
        .keep_partitions = arguments->keep_partitions,
        .budget = (uint64_t)(arguments->effort * ASSIGN_USUAL_BUDGET),
    };
    const struct model_placement *current = file->assignment;
    struct model_placement *best =
        allocated(memory_pool_allocate(&file->pool, file->scenario.site_count, sizeof *best));
    struct assign_result result;
    file->assignment = allocated(assign_search(file->model, &options, best, &result) ? best : NULL);

    json_t *answer = forecast_report_answer(file, arguments->forecast.growth);
    /* clang-format off */
    report_add(answer, json_pack("{s{sf so so} sI so so}",
        "before",
            "penalty", result.before.penalty,
            "saturation_growth", json_finite(result.before.capacity),
            "saturation_rate",
                json_finite(result.before.capacity * forecast_report_total_rate(&file->scenario)),
        "move_count", (json_int_t)result.after.moves,
        "moves", moves_between(&file->scenario, current, best),
        "assignment", assignment_of(file)));
    /* clang-format on */
    return answer;
}

static const struct report_column before[] = {
    {"Saturation was at", CELL_RATE, "before", "saturation_rate"},
    {"Penalty was", CELL_NUMBER, "before", "penalty"},
    {0},
};

static const struct report_column move_columns[] = {
    {"Move", CELL_TEXT, "site", NULL},
    {"From", CELL_LIST, "from", "nodes"},
    {"To", CELL_LIST, "nodes", NULL},
    {"Partition was", CELL_TEXT, "from", "partition"},
    {"Becomes", CELL_TEXT, "partition", NULL},
    {"RAM", CELL_BYTES, "ram", NULL},
    {0},
};

static void print_moves(json_t *answer)
{
    static const struct report_part parts[] = {{"moves", move_columns}, {NULL, before}, {0}};
    if (json_array_size(json_object_get(answer, "moves")) == 0)
        puts("No move was found that is worth its cost.");
    else
        report_print(json_incref(answer), parts, false);
    putchar('\n');
}

static bool run(int argc, char **argv)
{
    static const struct syntax syntax = {&assign_command, usage, rows, "a scenario file", false};
    struct arguments arguments = {0};
    struct common_options common = options_read(&syntax, argc, argv, &arguments);
    struct scenario_file file;
    forecast_report_load(&file, common.operands.items[0], &arguments.forecast);
    json_t *answer = search(&file, &arguments);
    if (!common.as_json)
        print_moves(answer);
    report_print(answer, forecast_report_parts, common.as_json);
    bool done =
        !common.plot_path || forecast_report_draw(&file, arguments.forecast.growth,
                                                  "After the proposed moves", common.plot_path);
    scenario_file_free(&file);
    return done;
}

const struct plan_command assign_command = {"assign", "a better assignment of sites to nodes", run};
