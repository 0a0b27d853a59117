/* The steady state of sites on cache nodes: Ciciani, Quaglia, Romano and Dias, "Analysis of Design
 * Alternatives for Reverse Proxy Cache Providers", (1)-(15).
 *
 * Create a model, place the sites, then ask. The cost of each step grows with the number of sites
 * on each node and with the logarithm of their objects. A model is for one thread at a time. */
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

struct model;

/* The scenario's sites and nodes are borrowed. Returns NULL without memory. */
struct model *model_create(const struct scenario *scenario);
void model_destroy(struct model *model);
const struct scenario *model_scenario(const struct model *model);

/* Copies the assignment, in which every site has a node. Returns whether every node can do what is
 * asked of it; if not, model_node_error tells which cannot. */
bool model_place(struct model *model, const struct model_placement *assignment);
enum placement_error model_node_error(const struct model *model, size_t node);

/* Multiplies every site's stated rate for the forecasts that follow. It begins as 1. */
void model_set_growth(struct model *model, double growth);

struct site_forecast model_site(const struct model *model, size_t site);
struct node_forecast model_node(const struct model *model, size_t node);

/* The first of the site's nodes and its origin to saturate as every site grows. */
struct saturation model_site_saturation(const struct model *model, size_t site);

/* What the site's requests would do if it had `ram` on each of its nodes. */
struct request_mix model_site_with_ram(const struct model *model, size_t site, double ram);

/* The size of all the site's objects: more RAM than this does nothing for it. */
double model_site_bytes(const struct model *model, size_t site);

/* For each site, the multiple of the stated load up to which it meets its objective as every site
 * grows. That is below the present growth for a site that misses it, 0 if less load does not help,
 * and INFINITY for a site without an objective. Returns false without memory. */
bool model_objective_limits(struct model *model, double *limits);
