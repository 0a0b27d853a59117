/* The cluster's nodes as this node sees them, and the struct that every part of cluster/ shares. */
#pragma once

#include "base/json.h"
#include "base/message_mac.h"
#include "origin/pool_monitor.h"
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
    struct pool *names; /* the addresses of its admin port: see dns_refresh.h */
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
    struct edits *edits;

    char *secret;
    struct signer signer;
    struct replay_filter *replay_filter;
    struct origin_client *client;
    struct heartbeats *heartbeats;
    struct purge_replicator *replicator;
    struct failover_cleanup *failover_cleanup;
    LIST_HEAD(, peer_route) routes;
    LIST_HEAD(, peer_request) requests;
};

/* Ignores letter case. Returns NULL if there is no such node, or if `name` is NULL. */
struct peer *cluster_find_peer(const struct cluster *cluster, const char *name);

/* All other nodes, and those of them that are in one state. */
node_set cluster_others(const struct cluster *cluster);
node_set cluster_others_in(const struct cluster *cluster, enum peer_state state);

/* The nodes that are not known to be down or silent, including this one. */
node_set cluster_alive(const struct cluster *cluster);

/* Valid until the loop's next turn, or until the cluster state changes. */
static inline const struct config *cluster_config(const struct cluster *cluster)
{
    return proxy_config(cluster->proxy);
}

/* Whether the node may still be running its jobs. A node that is silent to this one counts for as
 * long as it keeps its lease in etcd. */
static inline bool peer_may_be_working(const struct peer *peer)
{
    enum peer_state state = peer->health->state;
    return state == PEER_UP || state == PEER_UNKNOWN ||
           (state == PEER_SILENT && peer->etcd_lease == ETCD_LEASE_HELD);
}

const char *peer_state_name(enum peer_state state);
