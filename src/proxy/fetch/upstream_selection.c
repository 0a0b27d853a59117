#include "proxy/fetch/upstream_selection.h"

#include "base/hash.h"

/* The last two places in a plan are for the parents and the origins. */
#define PEER_UPSTREAM_LIMIT (UPSTREAM_LIMIT - 2)

static node_set others_up(const struct request_context *ctx, node_set nodes)
{
    node_set up = 0;
    for (nodes &= ~node_bit(context_config(ctx)->cluster.self); nodes;) {
        size_t node = node_set_take(&nodes);
        up |= context_proxy(ctx)->peers[node].state == PEER_UP ? node_bit(node) : 0;
    }
    return up;
}

node_set peers_serving(const struct request_context *ctx)
{
    return others_up(ctx, ctx->route->serving_peers);
}

/* The nodes that are up and may still have the objects of a site that is moving to this one. They
 * are asked even before the move's switch, which the forwarding node may have seen first. */
static node_set move_sources(const struct request_context *ctx)
{
    const struct placement *placement = &ctx->route->site->placement;
    if (!placement->copying || !purge_bus_is_up_to_date(&context_proxy(ctx)->purge_bus))
        return 0;
    size_t self = context_config(ctx)->cluster.self;
    if (node_set_has(placement->targets, self))
        return others_up(ctx, placement_nodes(placement) & ~placement->targets);
    bool stays = node_set_has(placement->serving & ~placement->departing, self);
    return stays ? others_up(ctx, placement->departing) : 0;
}

/* With rendezvous hashing all nodes agree, and one that comes or goes moves only its own URLs. */
static size_t best_node(node_set nodes, const struct cluster_settings *cluster, uint64_t hash)
{
    size_t best = 0;
    for (uint64_t best_score = 0; nodes;) {
        size_t node = node_set_take(&nodes);
        uint64_t score = hash_public(hash, span_of(cluster->nodes[node].name));
        if (score >= best_score) {
            best = node;
            best_score = score;
        }
    }
    return best;
}

/* Heartbeats detect a silent node. This timeout is for a node whose public port alone is cut off,
 * so it gives a serving node time to wait for a shared fetch, try two origins, and answer. */
static int64_t node_read_timeout(const struct request_context *ctx, enum upstream_kind kind)
{
    const struct origin_settings *origin = &ctx->route->site->origin;
    int64_t own = context_config(ctx)->cluster.node_timeout;
    if (kind == UPSTREAM_MOVE_SOURCE)
        return own;
    return own + ctx->route->policy->coalesce_timeout +
           2 * (origin->connect_timeout + origin->read_timeout);
}

static void add_nodes(const struct request_context *ctx, node_set nodes, enum upstream_kind kind,
                      struct upstream_plan *plan)
{
    while (nodes && plan->upstream_count < PEER_UPSTREAM_LIMIT) {
        size_t node = best_node(nodes, &context_config(ctx)->cluster, plan->hash);
        nodes &= ~node_bit(node);
        plan->upstreams[plan->upstream_count++] = (struct upstream){
            .kind = kind,
            .pool = ctx->generation_ref->generation->peer_pools[node],
            .node = node,
            .read_timeout = node_read_timeout(ctx, kind),
        };
    }
}

/* A request that bypasses this cache also skips the parents, which might answer it from a copy or
 * store its response. An unsafe request must pass through them, to invalidate their copies. */
static bool goes_through_parents(const struct request_context *ctx)
{
    if (!method_is_safe(ctx->request.method))
        return ctx->route->policy->cache && ctx->route->action != ROUTE_UPGRADE;
    return route_uses_cache(ctx->route);
}

void select_upstreams(const struct request_context *ctx, enum upstream_mode mode,
                      struct upstream_plan *plan)
{
    const struct site_pools *pools = ctx->route->pools;
    *plan = (struct upstream_plan){.retries = ctx->route->site->origin.retries,
                                   .limiter = &ctx->route->tenant->limiter};
    node_set sources = mode == UPSTREAMS_WITH_MOVE_SOURCES ? move_sources(ctx) : 0;
    bool has_parents = pools->parents && goes_through_parents(ctx);
    if (ctx->forward_to || sources || has_parents)
        plan->hash = upstream_url_hash(key_split(ctx->key.text));
    add_nodes(ctx, ctx->forward_to, UPSTREAM_PEER, plan);
    if (mode == UPSTREAMS_PEERS_ONLY)
        return;
    add_nodes(ctx, sources, UPSTREAM_MOVE_SOURCE, plan);
    if (has_parents)
        plan->upstreams[plan->upstream_count++] =
            (struct upstream){.kind = UPSTREAM_PARENT, .pool = pools->parents};
    plan->upstreams[plan->upstream_count++] =
        (struct upstream){.kind = UPSTREAM_ORIGIN, .pool = pools->origins};
}
