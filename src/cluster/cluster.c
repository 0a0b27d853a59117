#include "cluster/cluster.h"

#include <stdlib.h>

#include "base/hash.h"
#include "cluster/failover_cache.h"
#include "cluster/own_section.h"
#include "cluster/peers/dns_watch.h"
#include "cluster/peers/heartbeat.h"
#include "cluster/peers/peer_route.h"
#include "cluster/purges/replicator.h"
#include "cluster/state/cluster_state.h"

static bool resolve_admin(struct peer *peer, const struct node_settings *node)
{
    struct buffer owner = {0};
    buffer_printf(&owner, "node %s: admin", node->name);
    bool started = buffer_string(&owner) &&
                   dns_watch_start(&peer->names, peer->cluster, owner.data, node->admin);
    buffer_free(&owner);
    return started;
}

static bool create_peers(struct cluster *cluster, const struct cluster_settings *settings)
{
    cluster->peers = calloc(settings->node_count, sizeof *cluster->peers);
    for (size_t i = 0; cluster->peers && i < settings->node_count; i++) {
        struct peer *peer = &cluster->peers[cluster->peer_count++];
        *peer = (struct peer){.cluster = cluster,
                              .index = i,
                              .name = strdup(settings->nodes[i].name),
                              .health = &cluster->proxy->peers[i]};
        if (!peer->name || (i != settings->self && !resolve_admin(peer, &settings->nodes[i])))
            return false;
    }
    return cluster->peers != NULL;
}

struct cluster *cluster_create(struct loop *loop, struct config_manager *config_manager,
                               struct buffer *errors)
{
    const struct cluster_settings *settings = &proxy_config(config_manager->proxy)->cluster;
    struct cluster *cluster = malloc(sizeof *cluster);
    if (!cluster)
        return NULL;
    own_section_check(proxy_config(config_manager->proxy));
    *cluster = (struct cluster){
        .loop = loop,
        .proxy = config_manager->proxy,
        .config_manager = config_manager,
        .secret = strdup(settings->secret),
        .replay_filter = replay_filter_create(settings->secret),
        .client = origin_client_create(loop),
    };
    if (cluster->secret && cluster->replay_filter && cluster->client &&
        create_peers(cluster, settings)) {
        cluster->self = &cluster->peers[settings->self];
        cluster->self->health->state = PEER_UP;
        cluster->self->health->incarnation = random_number() | 1;
        cluster->signer = (struct signer){.secret = cluster->secret, .sender = cluster->self->name};
        if (heartbeats_start(cluster) && purge_replicator_start(cluster, errors) &&
            failover_cache_start(cluster) && cluster_state_start(cluster))
            return cluster;
    }
    cluster_destroy(cluster);
    return NULL;
}

void cluster_destroy(struct cluster *cluster)
{
    if (!cluster)
        return;
    cluster_state_stop(cluster);
    failover_cache_stop(cluster);
    purge_replicator_stop(cluster);
    heartbeats_stop(cluster);
    while (!LIST_EMPTY(&cluster->requests))
        peer_refuse(LIST_FIRST(&cluster->requests), 503, "the node is stopping");
    for (size_t i = 0; i < cluster->peer_count; i++) {
        dns_watch_stop(&cluster->peers[i].names);
        free(cluster->peers[i].name);
        json_decref(cluster->peers[i].report);
    }
    free(cluster->peers);
    origin_client_destroy(cluster->client);
    replay_filter_destroy(cluster->replay_filter);
    free(cluster->secret);
    free(cluster);
}

struct peer *cluster_find_peer(const struct cluster *cluster, const char *name)
{
    const struct node_settings *node =
        name ? config_find_node(cluster_config(cluster), span_of(name)) : NULL;
    return node ? &cluster->peers[node->index] : NULL;
}

node_set cluster_others(const struct cluster *cluster)
{
    return config_all_nodes(cluster_config(cluster)) & ~node_bit(cluster->self->index);
}

node_set cluster_others_in(const struct cluster *cluster, enum peer_state state)
{
    node_set nodes = 0;
    for (size_t i = 0; i < cluster->peer_count; i++)
        nodes |= cluster->peers[i].health->state == state ? node_bit(i) : 0;
    return nodes & cluster_others(cluster);
}

const char *peer_state_name(enum peer_state state)
{
    static const char *const names[] = {
        [PEER_UNKNOWN] = "unknown",
        [PEER_UP] = "up",
        [PEER_REFUSED] = "down",
        [PEER_SILENT] = "silent",
    };
    return names[state];
}
