/* larder-plan coherence: what it costs never to serve an outdated copy. */
#include <stdio.h>

#include "cmd/plan/cli/options.h"
#include "cmd/plan/cli/quantities.h"
#include "cmd/plan/output/plot.h"
#include "cmd/plan/output/report.h"
#include "model/coherence.h"

#define PLOT_POINTS 100

static const char usage[] =
    "Usage: larder-plan coherence --rate R --change-rate M --evict-rate E [OPTION]...\n"
    "\n"
    "Predicts the hit ratio and response time for an object that changes: when nothing notices,\n"
    "when the origin invalidates it, and when every use is validated.\n"
    "\n"
    "      --rate R         requests for the object, a second or as 20/min\n"
    "      --change-rate M  its changes, likewise\n"
    "      --evict-shape K, --evict-rate E\n"
    "                       it stays cached for an Erlang time with the mean K/E (default K: 1)\n"
    "      --cacheable P    the share of requests that can be cached (default 100%)\n"
    "      --size SIZE      of a response (default 50000)\n"
    "      --lookup-time TIME, --origin-time TIME\n"
    "                       to begin a response at the cache and at the origin (default 4ms)\n"
    "      --round-trip TIME\n"
    "                       between the two (default 0)\n"
    "      --origin-other-rate R\n"
    "                       requests that reach the origin from elsewhere (default 100)\n"
    "      --origin-bandwidth SPEED, --client-bandwidth SPEED\n"
    "                       as 8Mbit, or bytes a second (defaults 8Mbit and 800Mbit)\n"
    "      --buffer SIZE, --buffer-time TIME, --server-speed SPEED\n"
    "                       how either server sends (defaults 2000, 16us and 10Gbit)\n";

struct arguments {
    struct coherence_object object;
    struct coherence_network network;
};

#define OBJECT(name) offsetof(struct arguments, object.name)
#define NETWORK(name) offsetof(struct arguments, network.name)
#define SOME_BYTES .range = {1, BYTES_LIMIT}

/* The network's defaults are those of Nikolov's example. */
static const struct option_row rows[] = {
    {"--rate", OBJECT(rate), &type_rate, .range = {.minimum = ABOVE_ZERO}, .required = true},
    {"--change-rate", OBJECT(change_rate), &type_rate, .required = true},
    {"--evict-shape", OBJECT(evict_shape), &type_real, "1", .range = {1, QUANTITY_LIMIT}},
    {"--evict-rate", OBJECT(evict_rate), &type_rate, .range = {.minimum = ABOVE_ZERO},
     .required = true},
    {"--cacheable", OBJECT(cacheable), &type_fraction, .default_text = "1"},
    {"--size", NETWORK(size), &type_bytes, "50000", SOME_BYTES},
    {"--lookup-time", NETWORK(lookup_time), &type_seconds, .default_text = "4ms"},
    {"--origin-time", NETWORK(origin_time), &type_seconds, .default_text = "4ms"},
    {"--round-trip", NETWORK(round_trip), &type_seconds, .default_text = "0"},
    {"--origin-other-rate", NETWORK(origin_other_rate), &type_rate, .default_text = "100"},
    {"--origin-bandwidth", NETWORK(origin_bandwidth), &type_bandwidth, "8Mbit", SOME_BYTES},
    {"--client-bandwidth", NETWORK(client_bandwidth), &type_bandwidth, "800Mbit", SOME_BYTES},
    {"--buffer", NETWORK(buffer), &type_bytes, "2000", SOME_BYTES},
    {"--buffer-time", NETWORK(buffer_time), &type_seconds, .default_text = "16us"},
    {"--server-speed", NETWORK(server_speed), &type_bandwidth, "10Gbit", SOME_BYTES},
    {0},
};

static const char *const protocol_names[] = {
    [PROTOCOL_NONE] = "none",
    [PROTOCOL_INVALIDATE] = "invalidate",
    [PROTOCOL_VALIDATE] = "validate",
};

static struct coherence_forecast forecast_for(const struct arguments *arguments,
                                              enum coherence_protocol protocol)
{
    return coherence_forecast(&arguments->object, &arguments->network, protocol);
}

static json_t *answer_of(const struct arguments *arguments)
{
    json_t *protocols = json_array();
    for (unsigned protocol = 0; protocol < COUNT_OF(protocol_names); protocol++) {
        struct coherence_forecast forecast = forecast_for(arguments, protocol);
        /* clang-format off */
        json_array_append_new(protocols, json_pack("{ss sf sf sf so}",
            "protocol", protocol_names[protocol],
            "hit_ratio", forecast.hit_ratio,
            "stale_ratio", forecast.stale_ratio,
            "origin_rate", forecast.origin_rate,
            "response_time", json_finite(forecast.response_time)));
        /* clang-format on */
    }
    struct coherence_forecast coherent = forecast_for(arguments, PROTOCOL_INVALIDATE);
    return allocated(json_pack("{sf so so}", "hit_ratio", coherent.hit_ratio, "response_time",
                               json_finite(coherent.response_time), "protocols", protocols));
}

static bool draw(struct arguments arguments, const char *path)
{
    const struct coherence_object *object = &arguments.object;
    double end = object->change_rate > 0 ? 2 * object->change_rate : object->rate;
    char subtitle[160];
    (void)snprintf(subtitle, sizeof subtitle,
                   "%g requests a second, %g%% cacheable, cached for %g s at a time", object->rate,
                   100 * object->cacheable, object->evict_shape / object->evict_rate);
    struct plot *plot = plot_create("The cost of coherence", subtitle,
                                    (struct plot_axis){.title = "Changes a second", .most = end});
    plot->marker = object->change_rate;
    plot->marker_label = "as stated";
    struct plot_panel *hits =
        plot_add_panel(plot, (struct plot_axis){.title = "Hit ratio", .unit = PLOT_RATIO});
    struct plot_panel *times =
        plot_add_panel(plot, (struct plot_axis){.title = "Response time", .unit = PLOT_SECONDS});
    struct plot_series *unchecked = plot_add_series(hits, PROTOCOL_NONE, "none");
    struct plot_series *stale =
        plot_add_series(hits, PLOT_DASHED + PROTOCOL_NONE, "none: outdated");
    struct plot_series *checked =
        plot_add_series(hits, PROTOCOL_INVALIDATE, "invalidate, validate");
    for (unsigned protocol = 0; protocol < COUNT_OF(protocol_names); protocol++)
        plot_add_series(times, protocol, "%s", protocol_names[protocol]);

    for (int i = 0; i <= PLOT_POINTS; i++) {
        double x = arguments.object.change_rate = end * i / PLOT_POINTS;
        plot_add_point(unchecked, x, forecast_for(&arguments, PROTOCOL_NONE).hit_ratio);
        plot_add_point(stale, x, forecast_for(&arguments, PROTOCOL_NONE).stale_ratio);
        plot_add_point(checked, x, forecast_for(&arguments, PROTOCOL_INVALIDATE).hit_ratio);
        for (unsigned protocol = 0; protocol < COUNT_OF(protocol_names); protocol++)
            plot_add_point(&times->series[protocol], x,
                           forecast_for(&arguments, protocol).response_time);
    }
    return plot_save(plot, path);
}

static const struct report_column columns[] = {
    {"Protocol", CELL_TEXT, "protocol", NULL},
    {"Hits", CELL_PERCENT, "hit_ratio", NULL},
    {"Outdated", CELL_PERCENT, "stale_ratio", NULL},
    {"Origin load", CELL_RATE, "origin_rate", NULL},
    {"Response time", CELL_LATENCY, "response_time", NULL},
    {0},
};

static const struct report_part parts[] = {{"protocols", columns}, {0}};

static bool run(int argc, char **argv)
{
    static const struct syntax syntax = {&coherence_command, usage, rows, NULL, false};
    struct arguments arguments = {0};
    struct common_options common = options_read(&syntax, argc, argv, &arguments);
    report_print(answer_of(&arguments), parts, common.as_json);
    return !common.plot_path || draw(arguments, common.plot_path);
}

const struct plan_command coherence_command = {"coherence",
                                               "the cost of never serving an outdated copy", run};
