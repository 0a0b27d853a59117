/* Statistics of a log, for each site: counts, skew, and hit ratio against cache size. */
#pragma once

#include "base/buffer.h"
#include "base/name_table.h"
#include "cmd/plan/logs/catalog.h"
#include "model/renewal.h"
#include "model/scenario.h"

#define LOG_STATS_SIZES 11

struct log_stats_site {
    const char *name;              /* made fit for a [site NAME] heading */
    double requests;               /* cacheable or not */
    struct buffer packed_requests; /* the cacheable ones, until they are measured */

    /* Set by log_stats_measure. */
    struct log_counts counts;
    struct renewal renewal;
    double alpha_fit;
    double bytes; /* of its objects */
    struct hit_point curve[LOG_STATS_SIZES];
    size_t curve_count;
};

/* A zeroed struct is empty and ready. Add requests, measure, and then free it. */
struct log_stats {
    struct log_stats_site **sites; /* after log_stats_measure, the busiest first */
    size_t site_count;
    struct log_stats_site whole; /* all sites as one */

    struct buffer site_list; /* holds `sites` */
    struct name_table by_name;
    struct catalog catalog;
    uint64_t untimed; /* requests whose time could not be read */
    bool has_time;
    double first_time;
    double last_time;
    struct memory_pool pool;
};

/* A log_visit, whose context is a struct log_stats. */
void log_stats_add(const struct logged_request *request, void *context);

/* `duration` is what the log covers, or 0 to take that from its times. */
void log_stats_measure(struct log_stats *stats, double duration);

void log_stats_free(struct log_stats *stats);
