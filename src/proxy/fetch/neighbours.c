#include "proxy/fetch/neighbours.h"

#include "base/hash.h"
#include "proxy/errand/errand.h"
#include "site/nodes.h"

#define RESOLVE_INTERVAL (30 * SECOND)
#define IDLE_TIMEOUT MINUTE

/* The rest of an itinerary is for parents and origins. */
#define NODE_STAGE_LIMIT (STAGE_LIMIT - 2)

static struct pool *create_pool(const struct cluster_settings *cluster, size_t node,
                                struct pool *previous)
{
    struct buffer owner = {0};
    buffer_printf(&owner, "node %s: address", cluster->nodes[node].name);
    struct pool_settings settings = {
        .owner = buffer_string(&owner),
        .rule = POOL_BALANCED,
        .reach = {.ca = cluster->ca,
                  .connect_timeout = cluster->node_timeout,
                  .idle_timeout = IDLE_TIMEOUT},
        .resolve_interval = RESOLVE_INTERVAL,
    };
    struct string_list address = {.items = &cluster->nodes[node].address, .count = 1};
    struct pool *pool = settings.owner ? pool_create(&address, &settings, previous) : NULL;
    buffer_free(&owner);
    return pool;
}

bool neighbours_init(struct neighbours *neighbours, const struct cluster_settings *cluster,
                     const struct neighbours *previous)
{
    for (size_t i = 0; i < cluster->node_count; i++) {
        if (i != cluster->self && !(neighbours->nodes[i].pool = create_pool(
                                        cluster, i, previous ? previous->nodes[i].pool : NULL)))
            return false;
    }
    return true;
}

void neighbours_free(struct neighbours *neighbours)
{
    neighbours_unwatch(neighbours);
    for (size_t i = 0; i < MOST_NODES; i++)
        pool_release(neighbours->nodes[i].pool);
}

bool neighbours_watch(struct neighbours *neighbours, struct monitor *monitor)
{
    for (size_t i = 0; i < MOST_NODES; i++) {
        if (!monitor_watch(monitor, &neighbours->nodes[i]))
            return false;
    }
    return true;
}

void neighbours_unwatch(struct neighbours *neighbours)
{
    for (size_t i = 0; i < MOST_NODES; i++)
        monitor_unwatch(&neighbours->nodes[i]);
}

static node_set others_up(const struct errand *errand, node_set nodes)
{
    node_set up = 0;
    for (nodes &= ~node_bit(errand_config(errand)->cluster.self); nodes;) {
        size_t node = node_set_take(&nodes);
        up |= errand_proxy(errand)->peers[node].state == PEER_UP ? node_bit(node) : 0;
    }
    return up;
}

node_set neighbours_serving(const struct errand *errand)
{
    if (site_is_served_here(errand_config(errand), errand->site) ||
        errand->referral != REFERRAL_NONE)
        return 0;
    return others_up(errand, errand->site->placement.serving);
}

/* Before the switch too, since the node that forwarded the request may have seen it first. */
node_set neighbours_donating(const struct errand *errand)
{
    const struct placement *placement = &errand->site->placement;
    if (!placement->copying || !herald_is_sure(&errand_proxy(errand)->herald))
        return 0;
    size_t self = errand_config(errand)->cluster.self;
    if (node_set_has(placement->targets, self))
        return others_up(errand, placement_holders(placement) & ~placement->targets);
    bool stays = node_set_has(placement->serving & ~placement->leavers, self);
    return stays ? others_up(errand, placement->leavers) : 0;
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
static int64_t patience_with(const struct errand *errand, enum stage_role role)
{
    const struct origin_settings *origin = &errand->site->origin;
    int64_t own = errand_config(errand)->cluster.node_timeout;
    if (role == STAGE_DONOR)
        return own;
    return own + errand->demand.policy->coalesce_timeout +
           2 * (origin->connect_timeout + origin->read_timeout);
}

void neighbours_plan(const struct errand *errand, node_set nodes, enum stage_role role,
                     struct itinerary *itinerary)
{
    while (nodes && itinerary->stage_count < NODE_STAGE_LIMIT) {
        size_t node = best_of(nodes, &errand_config(errand)->cluster, itinerary->hash);
        nodes &= ~node_bit(node);
        itinerary->stages[itinerary->stage_count++] = (struct stage){
            .role = role,
            .pool = errand->lease->generation->neighbours.nodes[node].pool,
            .node = node,
            .read_timeout = patience_with(errand, role),
        };
    }
}
