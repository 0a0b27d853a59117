/* larder-plan replay: a log through every pairing of the given policies and sizes, side by side. */
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "cmd/plan/cli/command.h"
#include "cmd/plan/logs/log_reader.h"
#include "cmd/plan/logs/simulation.h"
#include "cmd/plan/output/plot.h"
#include "cmd/plan/output/report.h"

#define CAPACITY_LIMIT (UINT64_C(1) << 60)

static const char usage[] =
    "Usage: larder-plan replay TRACE... --size SIZE [OPTION]...\n"
    "\n"
    "Runs requests through the server's replacement policies, and prints the hit ratios.\n"
    "A TRACE has lines of TIME ID SIZE, or is a combined log or Larder's JSON log, plain or\n"
    "gzip. Several are read in order, and - is standard input.\n"
    "\n"
    "  -s, --size SIZE      the cache's size, as 512M or as 10% of the unique bytes; repeatable\n"
    "  -p, --policy NAME    repeatable: lfu (the default), lfu-bytes, lfu-classic, lfu-aging,\n"
    "                       lru, slru, lru-k, size, gds-hits, gds-bytes, kernel, or all\n"
    "      --overhead SIZE  what each object takes beyond its own size (default 0)\n"
    "      --seed NUMBER    for the policies' random draws (default 0)\n"
    "      --plot FILE      also draw the ratios against size, as SVG\n"
    "      --json           print JSON in place of a table\n"
    "  -h, --help           show this help\n";

struct size {
    uint64_t bytes;
    double percent; /* 0 if given in bytes */
};

struct replay {
    struct string_list paths;
    enum evict_policy policies[EVICT_POLICY_COUNT];
    size_t policy_count;
    struct size *sizes;
    size_t size_count;
    bool has_percentage;
    uint64_t overhead;
    uint64_t seed;
    bool as_json;
    const char *plot_path;

    struct catalog catalog;
    struct simulation *simulations;
    size_t simulation_count;
    double bytes;
};

static void add_policy(struct replay *replay, enum evict_policy policy)
{
    for (size_t i = 0; i < replay->policy_count; i++)
        if (replay->policies[i] == policy)
            return;
    replay->policies[replay->policy_count++] = policy;
}

static bool read_policy(struct replay *replay, struct span name)
{
    enum evict_policy policy = 0;
    if (span_equal_nocase(name, SPAN("all"))) {
        while (policy < EVICT_POLICY_COUNT)
            add_policy(replay, policy++);
        return true;
    }
    if (!command_read_value("--policy", name, &type_policy, (struct value_range){0}, &policy))
        return false;
    add_policy(replay, policy);
    return true;
}

static bool read_size(struct replay *replay, const char *text)
{
    struct size *size = &replay->sizes[replay->size_count++];
    if (!strchr(text, '%'))
        return command_read_value("--size", span_of(text), &type_size,
                                  (struct value_range){1, CAPACITY_LIMIT, NULL}, &size->bytes);
    char *end;
    size->percent = strtod(text, &end);
    replay->has_percentage = true;
    if (span_equal(span_trim(span_of(end)), SPAN("%")) && size->percent > 0 && size->percent <= 100)
        return true;
    log_line("--size: \"%s\" is not a percentage above 0 and up to 100", text);
    return false;
}

static bool read_option(struct replay *replay, int option)
{
    const struct value_range any = {0, CAPACITY_LIMIT, NULL};
    switch (option) {
    case 's':
        return read_size(replay, optarg);
    case 'p':
        return read_policy(replay, span_of(optarg));
    case 'o':
        return command_read_value("--overhead", span_of(optarg), &type_size, any,
                                  &replay->overhead);
    case 'r':
        return command_read_value("--seed", span_of(optarg), &type_count, any, &replay->seed);
    case 'P':
        replay->plot_path = optarg;
        return true;
    case 'j':
        replay->as_json = true;
        return true;
    default:
        return false;
    }
}

static void read_arguments(struct replay *replay, int argc, char **argv)
{
    static const struct option options[] = {
        {"size", required_argument, NULL, 's'},     {"policy", required_argument, NULL, 'p'},
        {"overhead", required_argument, NULL, 'o'}, {"seed", required_argument, NULL, 'r'},
        {"plot", required_argument, NULL, 'P'},     {"json", no_argument, NULL, 'j'},
        {"help", no_argument, NULL, 'h'},           {0},
    };
    replay->sizes = allocated(calloc((size_t)argc, sizeof *replay->sizes));
    for (int option; (option = getopt_long(argc, argv, "s:p:h", options, NULL)) != -1;) {
        if (option == 'h')
            command_exit(fputs(usage, stdout) != EOF);
        if (!read_option(replay, option))
            command_refuse(&replay_command, NULL);
    }
    replay->paths = (struct string_list){argv + optind, (size_t)(argc - optind)};
    if (replay->paths.count == 0)
        command_refuse(&replay_command, "name a trace or a log, or - for standard input");
    if (replay->size_count == 0)
        command_refuse(&replay_command, "give a size, such as --size 512M or --size 10%");
    if (replay->policy_count == 0)
        add_policy(replay, EVICT_LFU);
}

static json_int_t whole_bytes(double bytes)
{
    return (json_int_t)MIN(bytes, (double)CAPACITY_LIMIT);
}

static void add_to_catalog(const struct logged_request *request, void *catalog)
{
    catalog_add(catalog, request);
}

static void resolve_percentages(struct replay *replay)
{
    struct catalog catalog = {0};
    log_prescan(replay->paths, add_to_catalog, &catalog);
    for (struct size *size = replay->sizes; size < replay->sizes + replay->size_count; size++)
        if (size->percent > 0)
            size->bytes = (uint64_t)whole_bytes(catalog.unique_bytes * size->percent / 100);
    catalog_free(&catalog);
}

static void start_simulations(struct replay *replay)
{
    replay->simulation_count = replay->size_count * replay->policy_count;
    replay->simulations =
        allocated(reallocarray(NULL, replay->simulation_count, sizeof(struct simulation)));
    for (size_t i = 0; i < replay->simulation_count; i++) {
        replay->simulations[i] = (struct simulation){
            .policy = replay->policies[i % replay->policy_count],
            .capacity = replay->sizes[i / replay->policy_count].bytes,
            .overhead = replay->overhead,
        };
        simulation_start(&replay->simulations[i], replay->seed);
    }
}

static void simulate(const struct logged_request *request, void *context)
{
    struct replay *replay = context;
    struct classified_request classified = catalog_add(&replay->catalog, request);
    replay->bytes += (double)classified.sent;
    for (size_t i = 0; i < replay->simulation_count; i++)
        simulation_request(&replay->simulations[i], &classified);
}

static json_t *result_of(const struct simulation *simulation, double requests, double bytes)
{
    json_t *misses = json_object();
    for (int kind = 0; kind < MISS_KIND_COUNT; kind++)
        json_object_set_new(misses, miss_kind_names[kind], json_count(simulation->misses[kind]));
    /* clang-format off */
    return allocated(json_pack("{ss sI sI sf sf so}",
        "policy", evict_policy_names[simulation->policy],
        "size", (json_int_t)simulation->capacity,
        "hits", (json_int_t)simulation->hits,
        "hit_ratio", (double)simulation->hits / requests,
        "byte_hit_ratio", ratio_of(simulation->hit_bytes, bytes),
        "misses", misses));
    /* clang-format on */
}

static json_t *answer_of(const struct replay *replay, struct log_totals totals)
{
    json_t *results = json_array();
    for (size_t i = 0; i < replay->simulation_count; i++)
        json_array_append_new(
            results, result_of(&replay->simulations[i], (double)totals.requests, replay->bytes));
    /* clang-format off */
    return allocated(json_pack("{sI sI sI sI sI sI sb so}",
        "requests", (json_int_t)totals.requests,
        "bytes", whole_bytes(replay->bytes),
        "objects", (json_int_t)replay->catalog.sizes.count,
        "unique_bytes", whole_bytes(replay->catalog.unique_bytes),
        "overhead", (json_int_t)replay->overhead,
        "bad_lines", (json_int_t)totals.bad_lines,
        "complete", totals.complete,
        "results", results));
    /* clang-format on */
}

static const struct report_column summary[] = {
    {"Requests", CELL_COUNT, "requests", NULL},
    {"Bytes", CELL_BYTES, "bytes", NULL},
    {"Objects", CELL_COUNT, "objects", NULL},
    {"Unique bytes", CELL_BYTES, "unique_bytes", NULL},
    {"Bad lines", CELL_COUNT, "bad_lines", NULL},
    {0},
};

static const struct report_column columns[] = {
    {"Policy", CELL_TEXT, "policy", NULL},
    {"Size", CELL_BYTES, "size", NULL},
    {"Hits", CELL_PERCENT, "hit_ratio", NULL},
    {"Byte hits", CELL_PERCENT, "byte_hit_ratio", NULL},
    {"Cold", CELL_COUNT, "misses", "cold"},
    {"Capacity", CELL_COUNT, "misses", "capacity"},
    {"Consistency", CELL_COUNT, "misses", "consistency"},
    {"Other", CELL_COUNT, "misses", "other"},
    {0},
};

static const struct report_part parts[] = {{NULL, summary}, {"results", columns}, {0}};

static int by_capacity(const void *first, const void *second)
{
    uint64_t a = ((const struct simulation *)first)->capacity;
    uint64_t b = ((const struct simulation *)second)->capacity;
    return (a > b) - (a < b);
}

/* Reorders the simulations. */
static bool draw(struct replay *replay, double requests)
{
    _Static_assert(EVICT_POLICY_COUNT <= PLOT_SERIES_LIMIT, "raise PLOT_SERIES_LIMIT");
    qsort(replay->simulations, replay->simulation_count, sizeof(struct simulation), by_capacity);
    struct plot *plot = plot_create(
        "Replacement policies", "From an empty cache",
        (struct plot_axis){.title = "Cache size", .unit = PLOT_BYTES, .logarithmic = true});
    plot_add_panel(plot, (struct plot_axis){.title = "Hit ratio", .unit = PLOT_RATIO});
    plot_add_panel(plot, (struct plot_axis){.title = "Byte hit ratio", .unit = PLOT_RATIO});
    for (size_t i = 0; i < replay->policy_count; i++) {
        const char *name = evict_policy_names[replay->policies[i]];
        struct plot_series *hits = plot_add_series(&plot->panels[0], i, "%s", name);
        struct plot_series *bytes = plot_add_series(&plot->panels[1], i, "%s", name);
        for (size_t j = 0; j < replay->simulation_count && hits->count < PLOT_POINT_LIMIT; j++) {
            const struct simulation *simulation = &replay->simulations[j];
            if (simulation->policy != replay->policies[i])
                continue;
            plot_add_point(hits, (double)simulation->capacity, (double)simulation->hits / requests);
            plot_add_point(bytes, (double)simulation->capacity,
                           simulation->hit_bytes / replay->bytes);
        }
    }
    return plot_save(plot, replay->plot_path);
}

static bool run(int argc, char **argv)
{
    struct replay replay = {0};
    read_arguments(&replay, argc, argv);
    if (replay.has_percentage)
        resolve_percentages(&replay);
    start_simulations(&replay);
    struct log_totals totals = log_read(replay.paths, simulate, &replay);
    report_print(answer_of(&replay, totals), parts, replay.as_json);
    bool drawn = !replay.plot_path || draw(&replay, (double)totals.requests);
    for (size_t i = 0; i < replay.simulation_count; i++)
        simulation_free(&replay.simulations[i]);
    free(replay.simulations);
    free(replay.sizes);
    catalog_free(&replay.catalog);
    return totals.complete && drawn;
}

const struct plan_command replay_command = {"replay", "hit ratios of a log, by policy and size",
                                            run};
