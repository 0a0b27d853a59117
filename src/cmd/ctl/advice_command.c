/* larderctl advice. */
#include "cmd/ctl/api.h"
#include "cmd/ctl/output.h"

static void print_summaries(json_t *sites)
{
    for (size_t i = 0; i < json_array_size(sites); i++) {
        json_t *site = json_array_get(sites, i);
        print_line("%s: %s", text_at(site, "name"), text_at(site, "summary"));
    }
}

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
    print_summaries(value_at(advice, "sites"));
}

void run_advice(const struct invocation *invocation)
{
    json_t *advice = api_call(invocation, "GET", NULL, "/v1/advice");
    if (!print_as_json(invocation, advice)) {
        print_line("%s", text_at(advice, "summary"));
        print_unreached(advice);
        if (json_is_true(value_at(advice, "enough_data")))
            print_workload(advice);
        print_moves("Proposed moves:", value_at(advice, "moves"));
        print_moves("Automatic moves, newest first:", value_at(advice, "history"));
    }
    json_decref(advice);
}
