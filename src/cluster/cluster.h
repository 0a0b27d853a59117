/* This node's part in a cluster. Everything in this folder belongs to the main thread's loop.
 *
 *   heartbeat.h   which nodes are up
 *   calls/        sealed calls to other nodes, one or several at a time, and from them
 *   purges/       how purges reach every node: see replicator.h
 *   table/        the table that all nodes share, changes to it, and where it is kept
 *   handover/     moving sites between nodes
 *   advice/       measuring the load, and proposing moves */
#pragma once

#include "base/json.h"
#include "base/message_mac.h"
#include "origin/monitor.h"
#include "proxy/config/manager.h"
#include "site/nodes.h"

enum etcd_lease_state {
    ETCD_LEASE_UNKNOWN, /* there is no etcd, or it cannot be reached */
    ETCD_LEASE_HELD,
    ETCD_LEASE_LOST,
};

/* A node of the cluster, which may be this one. */
struct peer {
    struct cluster *cluster;
    size_t index; /* in config.cluster.nodes, which only a restart changes */
    char *name;
    struct peer_health *health;
    struct watched_pool names; /* of its admin port: see calls/dns_watch.h */
    enum etcd_lease_state etcd_lease;
    int64_t last_answer; /* wall clock; 0 if it has never answered */
    char error[256];     /* why its last heartbeat failed, or empty */
    json_t *report;      /* its last answer to a heartbeat, with a member for each hook; or NULL */
};

struct cluster {
    struct loop *loop;
    struct proxy *proxy;
    struct config_manager *config_manager;
    struct peer *peers;
    size_t peer_count;
    struct peer *self;
    struct cluster_state *state;

    char *secret;
    struct signer signer;
    struct replay_filter *replay_filter;
    struct origin_client *client;
    struct heartbeats *heartbeats;
    struct purge_replicator *replicator;
    struct failover_cache *failover_cache;
    LIST_HEAD(, peer_route) routes;
    LIST_HEAD(, peer_request) requests;
};

/* For a control that has started, with a configuration that has nodes. NULL if memory ran out,
 * or for a reason in `errors`. */
struct cluster *cluster_create(struct loop *loop, struct config_manager *config_manager,
                               struct buffer *errors);

/* Whoever else has made calls or edits must have cancelled them. */
void cluster_destroy(struct cluster *cluster);

/* In any letter case. NULL if there is none, or if `name` is. */
struct peer *cluster_find_peer(const struct cluster *cluster, const char *name);

/* The other nodes, and those of them that are in one state. */
node_set cluster_others(const struct cluster *cluster);
node_set cluster_others_in(const struct cluster *cluster, enum peer_state state);

/* Valid until the loop's next turn, or until the table changes. */
static inline const struct config *cluster_config(const struct cluster *cluster)
{
    return proxy_config(cluster->proxy);
}

/* Whether work that the node owns may still be going on. One that is silent here is given the
 * benefit of the doubt for as long as it keeps its lease in etcd. */
static inline bool peer_may_be_working(const struct peer *peer)
{
    enum peer_state state = peer->health->state;
    return state == PEER_UP || state == PEER_UNKNOWN ||
           (state == PEER_SILENT && peer->etcd_lease == ETCD_LEASE_HELD);
}

const char *peer_state_name(enum peer_state state);
