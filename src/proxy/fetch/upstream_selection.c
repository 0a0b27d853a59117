#include "proxy/fetch/upstream_selection.h"

#include "base/hash.h"
#include "proxy/request/context.h"
#include "site/nodes.h"

#define RESOLVE_INTERVAL (30 * SECOND)
#define IDLE_TIMEOUT MINUTE

/* The rest of an itinerary is for parents and origins. */
#define PEER_UPSTREAM_LIMIT (UPSTREAM_LIMIT - 2)

static struct pool *create_pool(const struct cluster_settings *cluster, size_t node,
                                struct pool *previous)
{
    struct buffer owner = {0};
    buffer_printf(&owner, "node %s: address", cluster->nodes[node].name);
    struct pool_settings settings = {
        .owner = buffer_string(&owner),
        .rule = POOL_BALANCED,
        .connect = {.ca = cluster->ca,
                    .connect_timeout = cluster->node_timeout,
                    .idle_timeout = IDLE_TIMEOUT},
        .resolve_interval = RESOLVE_INTERVAL,
    };
    struct string_list address = {.items = &cluster->nodes[node].address, .count = 1};
    struct pool *pool = settings.owner ? pool_create(&address, &settings, previous) : NULL;
    buffer_free(&owner);
    return pool;
}

bool peer_pools_init(struct peer_pools *peer_pools, const struct cluster_settings *cluster,
                     const struct peer_pools *previous)
{
    for (size_t i = 0; i < cluster->node_count; i++) {
        if (i != cluster->self && !(peer_pools->nodes[i].pool = create_pool(
                                        cluster, i, previous ? previous->nodes[i].pool : NULL)))
            return false;
    }
    return true;
}

void peer_pools_free(struct peer_pools *peer_pools)
{
    peer_pools_unwatch(peer_pools);
    for (size_t i = 0; i < MOST_NODES; i++)
        pool_release(peer_pools->nodes[i].pool);
}

bool peer_pools_watch(struct peer_pools *peer_pools, struct monitor *monitor)
{
    for (size_t i = 0; i < MOST_NODES; i++) {
        if (!monitor_watch(monitor, &peer_pools->nodes[i]))
            return false;
    }
    return true;
}

void peer_pools_unwatch(struct peer_pools *peer_pools)
{
    for (size_t i = 0; i < MOST_NODES; i++)
        monitor_unwatch(&peer_pools->nodes[i]);
}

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

/* Before the switch too, since the node that forwarded the request may have seen it first. */
node_set move_sources(const struct request_context *ctx)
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

/* Rendezvous hashing: a node that comes or goes moves no URL but its own. */
static size_t best_of(node_set nodes, const struct cluster_settings *cluster, uint64_t hash)
{
    size_t best = 0;
    for (uint64_t best_draw = 0; nodes;) {
        size_t node = node_set_take(&nodes);
        uint64_t draw = hash_public(hash, span_of(cluster->nodes[node].name));
        if (draw >= best_draw) {
            best = node;
            best_draw = draw;
        }
    }
    return best;
}

/* A node's silence is found by heartbeats. This limit is for when only its public port is cut off,
 * so it leaves a serving node time to wait for another's fetch, to give up on two origins, and to
 * say so. */
static int64_t patience_with(const struct request_context *ctx, enum upstream_kind role)
{
    const struct origin_settings *origin = &ctx->route->site->origin;
    int64_t own = context_config(ctx)->cluster.node_timeout;
    if (role == UPSTREAM_MOVE_SOURCE)
        return own;
    return own + ctx->route->policy->coalesce_timeout +
           2 * (origin->connect_timeout + origin->read_timeout);
}

void add_peers(const struct request_context *ctx, node_set nodes, enum upstream_kind role,
               struct upstream_plan *plan)
{
    while (nodes && plan->upstream_count < PEER_UPSTREAM_LIMIT) {
        size_t node = best_of(nodes, &context_config(ctx)->cluster, plan->hash);
        nodes &= ~node_bit(node);
        plan->upstreams[plan->upstream_count++] = (struct upstream){
            .kind = role,
            .pool = ctx->generation_ref->generation->peer_pools.nodes[node].pool,
            .node = node,
            .read_timeout = patience_with(ctx, role),
        };
    }
}
