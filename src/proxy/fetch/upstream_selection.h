/* The other nodes of a cluster as places to send a request: which to try, and in what order. */
#pragma once

#include "origin/monitor.h"
#include "origin/upstream_plan.h"
#include "site/config.h"

struct request_context;

/* Their public ports in one generation, by the node's index. Zeroed, there are none. */
struct peer_pools {
    struct watched_pool nodes[MOST_NODES];
};

/* As the same functions of upstream_pools.h. */
bool peer_pools_init(struct peer_pools *peer_pools, const struct cluster_settings *cluster,
                     const struct peer_pools *previous);
void peer_pools_free(struct peer_pools *peer_pools);
bool peer_pools_watch(struct peer_pools *peer_pools, struct monitor *monitor);
void peer_pools_unwatch(struct peer_pools *peer_pools);

/* The nodes that are up and that a routed errand is for; none if it is for this one to answer. */
node_set peers_serving(const struct request_context *ctx);

/* The nodes that are up and may still have the site's objects, after a move to this one. */
node_set move_sources(const struct request_context *ctx);

/* Adds a stage for each, in an order that all nodes agree on for the itinerary's hash. */
void add_peers(const struct request_context *ctx, node_set nodes, enum upstream_kind role,
               struct upstream_plan *plan);
