/* The other nodes of a cluster as places to send a request: which to try, and in what order. */
#pragma once

#include "origin/course.h"
#include "origin/monitor.h"
#include "site/config.h"

struct errand;

/* Their public ports in one generation, by the node's index. Zeroed, there are none. */
struct neighbours {
    struct watched_pool nodes[MOST_NODES];
};

/* As the same functions of upstream.h. */
bool neighbours_init(struct neighbours *neighbours, const struct cluster_settings *cluster,
                     const struct neighbours *previous);
void neighbours_free(struct neighbours *neighbours);
bool neighbours_watch(struct neighbours *neighbours, struct monitor *monitor);
void neighbours_unwatch(struct neighbours *neighbours);

/* The nodes that are up and that a routed errand is for; none if it is for this one to answer. */
node_set neighbours_serving(const struct errand *errand);

/* The nodes that are up and may still have the site's objects, after a move to this one. */
node_set neighbours_donating(const struct errand *errand);

/* Adds a stage for each, in an order that all nodes agree on for the itinerary's hash. */
void neighbours_plan(const struct errand *errand, node_set nodes, enum stage_role role,
                     struct itinerary *itinerary);
