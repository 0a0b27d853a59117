/* What is known of a site's traffic and content, or of all sites' together. The API's "stats" and
 * the metrics both come from here. */
#pragma once

#include "admin/admin.h"

struct statistics {
    struct counts counts;
    struct shelf_figures figures;
};

/* A field of struct shelf_figures. */
struct figure {
    const char *name;
    size_t offset;
    bool only_grows;
    const char *metric; /* after "larder_site_" */
    const char *help;
};

extern const struct figure figures[];
extern const size_t figure_count;

uint64_t figure_value(const struct figure *figure, const struct statistics *statistics);

/* Both add to `statistics`, which starts zeroed. */
void statistics_add_site(struct statistics *statistics, struct tenant *tenant);
void statistics_add_node(struct statistics *statistics, struct proxy *proxy);

json_t *statistics_describe(const struct statistics *statistics);
