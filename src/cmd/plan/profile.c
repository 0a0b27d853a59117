/* larder-plan profile: each site's skew, rate of change and hit ratio against size, from a log. */
#include <inttypes.h>
#include <math.h>

#include "base/log.h"
#include "cmd/plan/cli/options.h"
#include "cmd/plan/cli/quantities.h"
#include "cmd/plan/logs/log_reader.h"
#include "cmd/plan/logs/log_stats.h"
#include "cmd/plan/output/plot.h"
#include "cmd/plan/output/report.h"

static const char usage[] =
    "Usage: larder-plan profile LOG... [OPTION]...\n"
    "\n"
    "Measures each site's skew, changes, cacheable share and hit ratio against size. A LOG is\n"
    "what `replay` reads, and - is standard input.\n"
    "\n"
    "      --scenario FILE  also write the sites as a scenario for `model` and `assign`\n"
    "      --duration TIME  that the log covers (default: from its first time to its last)\n";

struct arguments {
    struct texts scenario;
    double duration;
};

static const struct option_row rows[] = {
    {"--scenario", offsetof(struct arguments, scenario), .repeatable = false},
    {"--duration", offsetof(struct arguments, duration), &type_seconds, .default_text = "0"},
    {0},
};

static double cacheable_share(const struct log_stats_site *site)
{
    return site->counts.requests / site->requests;
}

static json_t *curve_of(const struct log_stats_site *site)
{
    json_t *curve = json_array();
    for (size_t i = 0; i < site->curve_count; i++)
        json_array_append_new(curve, json_pack("{sI sf}", "size", (json_int_t)site->curve[i].bytes,
                                               "hit_ratio",
                                               site->curve[i].hit_ratio * cacheable_share(site)));
    return curve;
}

static json_t *stats_of(const struct log_stats_site *site)
{
    const struct log_counts *counts = &site->counts;
    const struct renewal *renewal = &site->renewal;
    /* clang-format off */
    return allocated(json_pack("{sI so sf sI sI so so so so sI so so so sf so}",
        "requests", (json_int_t)site->requests,
        "rate", json_finite(site->requests / counts->duration),
        "cacheable", cacheable_share(site),
        "objects", (json_int_t)counts->objects,
        "unique_bytes", (json_int_t)fmin(site->bytes, (double)BYTES_LIMIT),
        "one_timers", json_finite(1 - counts->repeated / counts->objects),
        "alpha", json_finite(renewal->alpha),
        "alpha_fit", json_finite(site->alpha_fit),
        "alpha_renewal", json_finite(renewal->alpha_renewal),
        "changes", (json_int_t)counts->changes,
        "change_rate_popular", json_finite(renewal_change_rate(renewal, RENEWAL_POPULAR)),
        "change_rate_unpopular", json_finite(renewal_change_rate(renewal, RENEWAL_UNPOPULAR)),
        "hit_ratio_bound", json_finite(renewal_hit_bound(renewal) * cacheable_share(site)),
        "hit_ratio_unlimited",
            (counts->requests - counts->objects - counts->changes) / site->requests,
        "hit_ratio_by_size", curve_of(site)));
    /* clang-format on */
}

static json_t *answer_of(const struct log_stats *stats, struct log_totals totals)
{
    json_t *sites = json_array();
    for (size_t i = 0; i < stats->site_count; i++) {
        json_t *site = allocated(json_pack("{ss}", "name", stats->sites[i]->name));
        report_add(site, stats_of(stats->sites[i]));
        json_array_append_new(sites, site);
    }
    json_t *answer = stats_of(&stats->whole);
    /* clang-format off */
    report_add(answer, json_pack("{so sI sb so}",
        "duration", json_finite(stats->whole.counts.duration),
        "bad_lines", (json_int_t)totals.bad_lines,
        "complete", totals.complete,
        "sites", sites));
    /* clang-format on */
    return answer;
}

static const struct report_column summary[] = {
    {"Requests", CELL_COUNT, "requests", NULL},
    {"Duration", CELL_SECONDS, "duration", NULL},
    {"Bad lines", CELL_COUNT, "bad_lines", NULL},
    {0},
};

static const struct report_column load_columns[] = {
    {"Site", CELL_TEXT, "name", NULL},
    {"Load", CELL_RATE, "rate", NULL},
    {"Cacheable", CELL_PERCENT, "cacheable", NULL},
    {"Objects", CELL_COUNT, "objects", NULL},
    {"Bytes", CELL_BYTES, "unique_bytes", NULL},
    {"One-timers", CELL_PERCENT, "one_timers", NULL},
    {"Hit bound", CELL_PERCENT, "hit_ratio_bound", NULL},
    {"Hits if unlimited", CELL_PERCENT, "hit_ratio_unlimited", NULL},
    {0},
};

static const struct report_column skew_columns[] = {
    {"Site", CELL_TEXT, "name", NULL},
    {"Alpha", CELL_NUMBER, "alpha", NULL},
    {"Fitted", CELL_NUMBER, "alpha_fit", NULL},
    {"Renewal", CELL_NUMBER, "alpha_renewal", NULL},
    {"Changes", CELL_COUNT, "changes", NULL},
    {"Popular: every", CELL_PERIOD, "change_rate_popular", NULL},
    {"Unpopular: every", CELL_PERIOD, "change_rate_unpopular", NULL},
    {0},
};

static const struct report_column curve_columns[] = {
    {"Size", CELL_BYTES, "size", NULL},
    {"Hits", CELL_PERCENT, "hit_ratio", NULL},
    {0},
};

static const struct report_part parts[] = {
    {NULL, summary},
    {"sites", load_columns},
    {"sites", skew_columns},
    {"hit_ratio_by_size", curve_columns},
    {0},
};

static bool draw(const struct log_stats *stats, const char *path)
{
    bool all = stats->site_count <= PLOT_COLOURS;
    struct plot *plot = plot_create(
        "Hit ratio against cache size",
        all ? "Each site alone in an lfu cache that starts empty"
            : "Each of the busiest sites alone in an lfu cache that starts empty",
        (struct plot_axis){.title = "Cache size", .unit = PLOT_BYTES, .logarithmic = true});
    struct plot_panel *panel =
        plot_add_panel(plot, (struct plot_axis){.title = "Hit ratio", .unit = PLOT_RATIO});
    for (size_t i = 0; i < MIN(stats->site_count, PLOT_COLOURS); i++) {
        const struct log_stats_site *site = stats->sites[i];
        struct plot_series *series = plot_add_series(panel, i, "%s", site->name);
        for (size_t point = 0; point < site->curve_count; point++)
            plot_add_point(series, site->curve[point].bytes,
                           site->curve[point].hit_ratio * cacheable_share(site));
    }
    return plot_save(plot, path);
}

/* Three classes, each at the rate of an object in its middle. */
static void append_changes(struct buffer *text, const struct renewal *renewal)
{
    static const struct {
        int percent;
        double position;
    } classes[] = {{2, RENEWAL_POPULAR}, {10, 0.06}, {88, 0.45}};
    if (!(renewal_change_rate(renewal, RENEWAL_POPULAR) > 0))
        return;
    for (size_t i = 0; i < COUNT_OF(classes); i++)
        buffer_printf(text, "%s%d%% %.4gs", i == 0 ? "; changes = " : ", ", classes[i].percent,
                      1 / renewal_change_rate(renewal, classes[i].position));
    buffer_append_char(text, '\n');
}

static void append_site(struct buffer *text, const struct log_stats_site *site)
{
    double objects = fmax(site->counts.objects, 1);
    buffer_printf(text, "\n[site %s]\nrate = %.6g\nuncacheable = %.4g%%\n", site->name,
                  site->requests / site->counts.duration, 100 * (1 - cacheable_share(site)));
    buffer_printf(text, "objects = %.0f\nobject_size = %.0f\n", objects,
                  fmax(site->bytes / objects, 1));
    if (!isnan(site->alpha_fit))
        buffer_printf(text, "alpha = %.3f\n", site->alpha_fit);
    for (size_t i = 0; i < site->curve_count; i++) {
        uint64_t size = (uint64_t)site->curve[i].bytes;
        buffer_append(text, i == 0 ? SPAN("hit_curve = ") : SPAN(", "));
        type_size.format(&size, NULL, text);
        buffer_printf(text, " %.2f%%%s", 100 * site->curve[i].hit_ratio,
                      i + 1 == site->curve_count ? "\n" : "");
    }
    append_changes(text, &site->renewal);
}

static bool write_scenario(const struct log_stats *stats, const char *path)
{
    if (stats->whole.counts.duration == 0) {
        log_line("a scenario needs rates, but the log's times span nothing; give --duration");
        return false;
    }
    struct buffer text = {0};
    buffer_append(
        &text,
        SPAN("; Written by larder-plan profile. A log does not tell the nodes, their service\n"
             "; times or the origins', so add those: see larder-plan(1).\n"
             ";\n"
             "; A hit_curve already counts first requests and changes as misses. To use\n"
             "; Zipf's law in its place, remove it and enable the site's changes.\n"
             "\n[cache]\nram = 1G\n"));
    for (size_t i = 0; i < stats->site_count; i++)
        append_site(&text, stats->sites[i]);
    return report_save(path, &text);
}

static bool run(int argc, char **argv)
{
    static const struct syntax syntax = {&profile_command, usage, rows,
                                         "a log, or - for standard input", true};
    struct arguments arguments = {0};
    struct common_options common = options_read(&syntax, argc, argv, &arguments);
    struct log_stats stats = {0};
    struct log_totals totals = log_read(common.operands, log_stats_add, &stats);
    if (stats.untimed > 0 && arguments.duration == 0)
        log_line("cannot read the time of %" PRIu64
                 " of the requests, so rates may be wrong or missing; give --duration",
                 stats.untimed);
    log_stats_measure(&stats, arguments.duration);
    report_print(answer_of(&stats, totals), parts, common.as_json);
    bool done = totals.complete;
    if (common.plot_path)
        done &= draw(&stats, common.plot_path);
    if (arguments.scenario.count > 0)
        done &= write_scenario(&stats, arguments.scenario.items[0]);
    log_stats_free(&stats);
    return done;
}

const struct plan_command profile_command = {"profile",
                                             "each site's skew, changes and need for RAM", run};
