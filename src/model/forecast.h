/* What the model predicts for a node and for a site. */
#pragma once

#include "model/tenant.h"

enum resource {
    RESOURCE_CPU,
    RESOURCE_DISK,
    RESOURCE_ORIGIN_CPU,
    RESOURCE_ORIGIN_DISK,
};

/* 1 and above is saturation: more work arrives than can be done. */
struct utilisation {
    double cpu;
    double disk;
};

struct saturation {
    double growth; /* the multiple of the stated load that brings it; INFINITY if none does */
    enum resource resource;
};

struct node_forecast {
    size_t site_count;
    double rate; /* at one location */
    struct request_mix mix;
    struct utilisation utilisation;
    struct saturation saturation;
    double latency; /* the mean over its requests; INFINITY if any waits at a saturated resource */
};

struct site_forecast {
    double rate;
    double ram; /* the mean over its nodes */
    struct request_mix mix;
    double origin_rate;
    struct utilisation origin;
    /* Means, which are INFINITY if a request waits at a saturated resource. */
    double latency;
    double cacheable_latency; /* (10) */
    double penalty;           /* incurred: the site's, or 0 */
    bool misses_objective;
};

static inline void request_mix_add(struct request_mix *sum, struct request_mix mix, double weight)
{
    sum->ram_hits += weight * mix.ram_hits;
    sum->disk_hits += weight * mix.disk_hits;
    sum->misses += weight * mix.misses;
    sum->uncacheable += weight * mix.uncacheable;
}
