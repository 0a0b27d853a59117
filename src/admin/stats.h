/* Statistics of a site's traffic and content, or of all sites together. The API's "stats" and the
 * metrics both come from here. */
#pragma once

#include "admin/admin.h"

struct stats {
    struct counts counts;
    struct site_cache_stats store;
};

/* A field of struct site_cache_stats. */
struct store_stat {
    const char *name;
    size_t offset;
    bool only_grows;
    const char *metric; /* after "larder_site_" */
    const char *help;
};

extern const struct store_stat store_stat_table[];
extern const size_t store_stat_count;

uint64_t store_stat_value(const struct store_stat *entry, const struct stats *stats);

/* Both add to `stats`, which starts zeroed. */
void stats_add_site(struct stats *stats, struct tenant *tenant);
void stats_add_node(struct stats *stats, struct proxy *proxy);

json_t *stats_describe(const struct stats *stats);

/* Adds "not_stored", and "miss_kinds" with the kinds that have at least `least_misses`. */
void stats_put_reasons(json_t **object, const struct counts *counts, uint64_t least_misses);
