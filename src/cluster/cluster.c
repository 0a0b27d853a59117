#include "cluster/cluster.h"

#include <stdlib.h>

#include "base/hash.h"
#include "base/log.h"
#include "cluster/failover_cleanup.h"
#include "cluster/peers/dns_refresh.h"
#include "cluster/peers/heartbeat.h"
#include "cluster/peers/peer_router.h"
#include "cluster/purges/replicator.h"
#include "cluster/state/cluster_state.h"

static bool accepts(const struct address *listener, const struct address *address)
{
    char host[INET6_ADDRSTRLEN];
    address_format_host(listener, host);
    bool takes_any = strcmp(host, "0.0.0.0") == 0 || strcmp(host, "::") == 0;
    return takes_any ? address_port(listener) == address_port(address)
                     : address_equal(listener, address);
}

/* A host name is assumed to be right. */
static bool may_listen_at(struct span authority, const struct address_list *listeners)
{
    struct address address;
    if (address_parse(authority, &address))
        return true;
    for (size_t i = 0; i < listeners->count; i++) {
        if (accepts(&listeners->items[i], &address))
            return true;
    }
    return false;
}

static void check_address(const char *setting, const char *url, const char *section,
                          const struct address_list *plain, const struct address_list *secure)
{
    struct span authority = span_of(url);
    bool is_secure = span_skip(&authority, SPAN("https://"));
    span_skip(&authority, SPAN("http://"));
    if (!may_listen_at(authority, is_secure ? secure : plain))
        log_line("this node does not listen where its [node] section says, at %s = %s: other nodes "
                 "cannot reach it unless that is added to %s under [%s], or is passed on to it",
                 setting, url, is_secure ? "listen_tls" : "listen", section);
}

/* Warns if this node does not listen where the others will look for it. That is no error, since
 * something may forward the connections, but otherwise they would take the node to be down. */
static void check_own_addresses(const struct config *config)
{
    const struct node_settings *node = &config->cluster.nodes[config->cluster.self];
    check_address("address", node->address, "server", &config->server.listen,
                  &config->server.listen_tls);
    check_address("admin", node->admin, "admin", &config->admin.listen, &config->admin.listen_tls);
}

static bool resolve_admin(struct peer *peer, const struct node_settings *node)
{
    struct buffer owner = {0};
    buffer_printf(&owner, "node %s: admin", node->name);
    bool started = buffer_string(&owner) &&
                   dns_refresh_start(&peer->names, peer->cluster, owner.data, node->admin);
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
    check_own_addresses(proxy_config(config_manager->proxy));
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
            failover_cleanup_start(cluster) && cluster_state_start(cluster))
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
    failover_cleanup_stop(cluster);
    purge_replicator_stop(cluster);
    heartbeats_stop(cluster);
    while (!LIST_EMPTY(&cluster->requests))
        peer_refuse(LIST_FIRST(&cluster->requests), 503, "the node is stopping");
    for (size_t i = 0; i < cluster->peer_count; i++) {
        dns_refresh_stop(cluster->peers[i].names);
        free(cluster->peers[i].name);
        json_decref(cluster->peers[i].report);
    }
    free(cluster->peers);
    origin_client_destroy(cluster->client);
    replay_filter_destroy(cluster->replay_filter);
    free(cluster->secret);
    free(cluster);
}
