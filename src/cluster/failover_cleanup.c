#include "cluster/failover_cleanup.h"

#include <stdlib.h>

#include "cluster/peers/heartbeat.h"

/* A node that answers heartbeats may still refuse requests, as it does while draining. Failover is
 * taken to be over once nothing has been fetched for this long. */
#define FAILOVER_IDLE_TIME SECOND

struct failover_cleanup {
    struct heartbeat_hook hook;
    node_set up; /* as of the last heartbeat */
};

static void drop_content(struct tenant *tenant)
{
    tenant->last_failover_fetch = 0;
    site_cache_purge(tenant->cache, &(struct purge){.kind = PURGE_ALL});
}

static void on_heartbeat(struct heartbeat_hook *hook, const struct heartbeat *heartbeat)
{
    struct failover_cleanup *failover_cleanup = CONTAINER_OF(hook, struct failover_cleanup, hook);
    const struct cluster *cluster = heartbeat->peer->cluster;
    const struct generation *generation = cluster->proxy->generation;
    size_t node = heartbeat->peer->index;
    bool is_back = !node_set_has(failover_cleanup->up, node);
    failover_cleanup->up = cluster_others_in(cluster, PEER_UP);
    int64_t now = clock_steady();
    for (size_t i = 0; heartbeat->answered && i < generation->config->site_count; i++) {
        const struct site *site = &generation->config->sites[i];
        struct tenant *tenant = generation->tenants[i];
        int64_t last = tenant->last_failover_fetch;
        if (last == 0)
            continue;
        if (site_is_placed_here(generation->config, site))
            tenant->last_failover_fetch = 0;
        else if (node_set_has(site->placement.serving, node) &&
                 (is_back || now - last > FAILOVER_IDLE_TIME))
            drop_content(tenant);
    }
}

bool failover_cleanup_start(struct cluster *cluster)
{
    struct failover_cleanup *failover_cleanup = cluster->failover_cleanup =
        calloc(1, sizeof *failover_cleanup);
    if (!failover_cleanup)
        return false;
    failover_cleanup->hook = (struct heartbeat_hook){.name = "failover", .on_result = on_heartbeat};
    heartbeat_hook_add(cluster, &failover_cleanup->hook);

    /* The disk tier may hold failover content from before a restart. */
    const struct generation *generation = cluster->proxy->generation;
    for (size_t i = 0; store_disk(cluster->proxy->store) && i < generation->config->site_count;
         i++) {
        if (!site_is_placed_here(generation->config, &generation->config->sites[i]))
            drop_content(generation->tenants[i]);
    }
    return true;
}

void failover_cleanup_stop(struct cluster *cluster)
{
    free(cluster->failover_cleanup);
}
