/* Decides where a fetch is sent, and in what order: other nodes, parents, origins. */
#pragma once

#include "origin/upstream_request.h"
#include "proxy/request/context.h"

enum upstream_mode {
    UPSTREAMS_USUAL,             /* the nodes in `forward_to`, if any; parents; origins */
    UPSTREAMS_PEERS_ONLY,        /* if those nodes fail, the caller will use this node's cache */
    UPSTREAMS_WITH_MOVE_SOURCES, /* as usual, with a move's old nodes before the parents */
};

void select_upstreams(const struct request_context *ctx, enum upstream_mode mode,
                      struct upstream_plan *plan);

/* Those of the route's serving peers that are up. None if this node is to answer the request. */
node_set peers_serving(const struct request_context *ctx);
