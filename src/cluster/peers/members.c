#include "cluster/peers/members.h"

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

node_set cluster_alive(const struct cluster *cluster)
{
    return config_all_nodes(cluster_config(cluster)) & ~cluster_others_in(cluster, PEER_REFUSED) &
           ~cluster_others_in(cluster, PEER_SILENT);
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
