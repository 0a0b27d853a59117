#include "cluster/guests.h"

#include <stdlib.h>

#include "cluster/heartbeat.h"

/* A node that answers heartbeats may still take no requests, as while it drains. Standing in for it
 * is taken to be over when nothing has been fetched for this long. */
#define QUIET_SPELL SECOND

struct guests {
    struct heartbeat_hook hook;
    node_set up;
};

static void turn_out(struct tenant *tenant)
{
    tenant->last_guest_fetch = 0;
    shelf_purge(tenant->shelf, &(struct purge){.kind = PURGE_ALL});
}

static void heard(struct heartbeat_hook *hook, const struct heartbeat *heartbeat)
{
    struct guests *guests = CONTAINER_OF(hook, struct guests, hook);
    const struct cluster *cluster = heartbeat->peer->cluster;
    const struct generation *generation = cluster->proxy->generation;
    size_t node = heartbeat->peer->index;
    bool is_back = !node_set_has(guests->up, node);
    guests->up = cluster_others_in(cluster, PEER_UP);
    int64_t now = clock_steady();
    for (size_t i = 0; heartbeat->answered && i < generation->config->site_count; i++) {
        const struct site *site = &generation->config->sites[i];
        struct tenant *tenant = generation->tenants[i];
        int64_t last = tenant->last_guest_fetch;
        if (last == 0)
            continue;
        if (site_is_held_here(generation->config, site))
            tenant->last_guest_fetch = 0;
        else if (node_set_has(site->placement.serving, node) &&
                 (is_back || now - last > QUIET_SPELL))
            turn_out(tenant);
    }
}

bool guests_start(struct cluster *cluster)
{
    struct guests *guests = cluster->guests = calloc(1, sizeof *guests);
    if (!guests)
        return false;
    guests->hook = (struct heartbeat_hook){.name = "guests", .heard = heard};
    heartbeat_hook_add(cluster, &guests->hook);

    /* The disk may have some from before a restart. */
    const struct generation *generation = cluster->proxy->generation;
    for (size_t i = 0; store_disk(cluster->proxy->store) && i < generation->config->site_count;
         i++) {
        if (!site_is_held_here(generation->config, &generation->config->sites[i]))
            turn_out(generation->tenants[i]);
    }
    return true;
}

void guests_stop(struct cluster *cluster)
{
    free(cluster->guests);
}
