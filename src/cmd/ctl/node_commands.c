/* The commands about the node or the cluster as a whole. */
#include "cmd/ctl/api.h"

void show_status(const struct invocation *invocation UNUSED, json_t *status)
{
    static const struct column lines[] = {
        {"Node", "node", STYLE_TEXT},
        {"Version", "version", STYLE_TEXT},
        {"State", "state", STYLE_TEXT},
        {"Uptime", "uptime", STYLE_SECONDS},
        {"Listening", "listen", STYLE_TEXT},
        {"Workers", "workers", STYLE_COUNT},
        {"Connections", "connections", STYLE_COUNT},
        {"Sites", "sites", STYLE_COUNT},
        {"Requests", "stats.requests", STYLE_COUNT},
        {"Hit ratio", "stats.hit_ratio", STYLE_RATIO},
        {"Origin requests", "stats.origin_requests", STYLE_COUNT},
        {"RAM used", "stats.ram_bytes", STYLE_BYTES},
        {"RAM limit", "stats.ram_limit", STYLE_BYTES},
        {"RAM objects", "stats.ram_objects", STYLE_COUNT},
        {"Disk used", "stats.disk_bytes", STYLE_BYTES},
        {0},
    };
    print_record(status, lines);
}

void show_health(const struct invocation *invocation UNUSED, json_t *health)
{
    print_line("%s", text_at(health, "status"));
}

/* Adds to a site's item what every node reports of it. */
static void sum_reports(json_t *site, json_t *reports)
{
    static const char *const counters[] = {"requests",     "hits",      "origin_requests",
                                           "origin_bytes", "ram_bytes", "ram_limit"};
    for (size_t i = 0; i < COUNT_OF(counters); i++) {
        uint64_t sum = 0;
        for (size_t node = 0; node < json_array_size(reports); node++) {
            json_t *usages = value_at(json_array_get(reports, node), "sites");
            sum += json_count_in(json_object_get(usages, text_at(site, "name")), counters[i]);
        }
        json_object_set_new(site, counters[i], json_count(sum));
    }
    uint64_t requests = json_count_in(site, "requests");
    if (requests > 0)
        json_object_set_new(
            site, "hit_ratio",
            json_real((double)MIN(json_count_in(site, "hits"), requests) / (double)requests));
}

void show_overview(const struct invocation *invocation UNUSED, json_t *answer)
{
    static const struct column sites[] = {
        {"SITE", "name", STYLE_TEXT},
        {"PARTITION", "partition", STYLE_TEXT},
        {"REQUESTS", "requests", STYLE_COUNT},
        {"HITS", "hit_ratio", STYLE_RATIO},
        {"ORIGIN", "origin_requests", STYLE_COUNT},
        {"FETCHED", "origin_bytes", STYLE_BYTES},
        {"RAM", "ram_bytes", STYLE_BYTES},
        {"LIMIT", "ram_limit", STYLE_BYTES},
        {"NODES", "nodes", STYLE_TEXT},
        {0},
    };
    static const struct column reports[] = {
        {"COUNTED ON", "node", STYLE_TEXT}, {"UPTIME", "uptime", STYLE_SECONDS}, {0}};
    json_t *rows = value_at(answer, "sites");
    for (size_t i = 0; i < json_array_size(rows); i++)
        sum_reports(json_array_get(rows, i), value_at(answer, "reports"));
    print_table(rows, sites);
    print_line(" ");
    print_table(value_at(answer, "reports"), reports);
}

static void print_cluster(json_t *table, json_t *nodes)
{
    print_line(" ");
    print_line("The table is at version %lld, and is kept by %s%s.",
               json_integer_value(value_at(table, "version")),
               text_at(table, "keeper")[0] ? "node " : "etcd", text_at(table, "keeper"));
    if (text_at(table, "error")[0])
        print_line("It cannot be changed: %s", text_at(table, "error"));
    for (size_t i = 0; i < json_array_size(nodes); i++) {
        json_t *node = json_array_get(nodes, i);
        if (text_at(node, "error")[0])
            print_line("Node %s: %s", text_at(node, "name"), text_at(node, "error"));
    }
}

void show_nodes(const struct invocation *invocation UNUSED, json_t *answer)
{
    static const struct column columns[] = {
        {"NODE", "name", STYLE_TEXT},
        {"STATE", "state", STYLE_TEXT},
        {"ADDRESS", "address", STYLE_TEXT},
        {"ADMIN", "admin", STYLE_TEXT},
        {"SITES", "load.sites", STYLE_COUNT},
        {"CONNECTIONS", "load.connections", STYLE_COUNT},
        {"REQUESTS", "load.requests", STYLE_COUNT},
        {"RAM", "load.ram_bytes", STYLE_BYTES},
        {"LIMIT", "load.ram_limit", STYLE_BYTES},
        {0},
    };
    print_table(value_at(answer, "nodes"), columns);
    if (value_at(answer, "table"))
        print_cluster(value_at(answer, "table"), value_at(answer, "nodes"));
}

void show_config(const struct invocation *invocation, json_t *config)
{
    bool all = option(invocation, "all");
    json_t *nodes = value_at(config, "nodes");
    const char *kind;
    json_t *section;
    json_object_foreach (config, kind, section) {
        if (!json_is_object(section) ||
            (strcmp(kind, "cluster") == 0 && json_array_size(nodes) == 0))
            continue;
        print_line("[%s]", kind);
        print_settings(section, all);
        print_line(" ");
    }
    for (size_t i = 0; i < json_array_size(nodes); i++) {
        print_line("[node %s]", text_at(json_array_get(nodes, i), "name"));
        print_settings(json_array_get(nodes, i), all);
        print_line(" ");
    }
    json_t *sites = value_at(config, "sites");
    for (size_t i = 0; i < json_array_size(sites); i++)
        print_site_settings(json_array_get(sites, i), all);
}

json_t *reload_body(const struct invocation *invocation)
{
    return json_pack("{s:O*}", "set_aside", json_object_get(invocation->options, "set-aside"));
}

void show_reload(const struct invocation *invocation UNUSED, json_t *answer)
{
    print_line("Reloaded %s%s.", text_at(answer, "file"),
               json_flag_in(answer, "overrides_replaced")
                   ? ", and applied overrides.json, which had been replaced"
                   : "");
    print_warnings(answer);
}

void run_metrics(const struct invocation *invocation)
{
    if (option(invocation, "json"))
        quit(EXIT_USAGE, "metrics are not JSON; \"sites --json\" has the same figures");
    api_print(invocation, "/metrics");
}

void run_openapi(const struct invocation *invocation)
{
    api_print(invocation, "/v1/openapi.json");
}

/* Advice. */

static void print_moves(const char *title, json_t *moves)
{
    static const struct column columns[] = {
        {"SITE", "site", STYLE_TEXT},  {"FROM", "from", STYLE_TEXT},     {"TO", "to", STYLE_TEXT},
        {"GAIN", "gain", STYLE_RATIO}, {"REASON", "reason", STYLE_TEXT}, {0},
    };
    if (json_array_size(moves) == 0)
        return;
    print_line(" ");
    print_line("%s", title);
    print_table(moves, columns);
}

static void print_workload(json_t *advice)
{
    static const struct column nodes[] = {
        {"NODE", "name", STYLE_TEXT},
        {"REQUESTS/S", "measured.rate", STYLE_COUNT},
        {"CPU", "predicted.cpu", STYLE_RATIO},
        {"DISK", "predicted.disk", STYLE_RATIO},
        {"BOTTLENECK", "predicted.bottleneck", STYLE_TEXT},
        {0},
    };
    static const struct column sites[] = {
        {"SITE", "name", STYLE_TEXT},
        {"NODES", "nodes", STYLE_TEXT},
        {"REQUESTS/S", "measured.rate", STYLE_COUNT},
        {"OBJECTS", "measured.objects", STYLE_COUNT},
        {"MEAN SIZE", "measured.object_size", STYLE_BYTES},
        {"HITS", "measured.hit_ratio", STYLE_RATIO},
        {"PREDICTED", "predicted.hit_ratio", STYLE_RATIO},
        {"RAM", "predicted.ram", STYLE_BYTES},
        {0},
    };
    print_line(" ");
    print_table(value_at(advice, "nodes"), nodes);
    print_line(" ");
    print_table(value_at(advice, "sites"), sites);
    print_line(" ");
    for (size_t i = 0; i < json_array_size(value_at(advice, "sites")); i++) {
        json_t *site = json_array_get(value_at(advice, "sites"), i);
        print_line("%s: %s", text_at(site, "name"), text_at(site, "summary"));
    }
}

void show_advice(const struct invocation *invocation UNUSED, json_t *advice)
{
    print_line("%s", text_at(advice, "summary"));
    print_unreached(advice);
    if (json_flag_in(advice, "enough_data"))
        print_workload(advice);
    print_moves("Proposed moves:", value_at(advice, "moves"));
    print_moves("Automatic moves, newest first:", value_at(advice, "history"));
}
