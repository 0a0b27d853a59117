/* What the parts of a handover share. Private to this folder. */
#pragma once

#include "cluster/move/manager.h"
#include "cluster/peers/heartbeat.h"
#include "cluster/peers/peer_route.h"
#include "cluster/state/cluster_state.h"

struct move_manager {
    struct cluster *cluster;
    struct jobs *jobs;
    struct loop *pack_thread; /* the thread that packs and unpacks parcels */
    LIST_HEAD(, move_coordinator) coordinators;
    LIST_HEAD(, move_receiver) receivers;
    LIST_HEAD(, move_sender) senders;
    json_t *reports[MOST_NODES]; /* the latest from each other node, by move_receivers_report */

    struct timer review;
    struct state_watcher watcher;
    struct heartbeat_hook hook;
    struct peer_route route;

    struct edit reaping;
    int64_t reaping_due; /* 0 while there is nothing to tidy */
    bool reaping_failed;
};

/* Has every part look at the table and the reports again. */
static inline void move_manager_review_soon(struct move_manager *manager)
{
    timer_set(&manager->review, 0);
}

static inline json_t *move_manager_state(const struct move_manager *manager)
{
    return cluster_state_current(manager->cluster->state);
}

/* NULL if this node has no such site. */
static inline struct site_cache *move_manager_site_cache(const struct move_manager *manager,
                                                         const char *site)
{
    struct tenant *tenant =
        name_table_find(&manager->cluster->proxy->generation->tenants_by_name, span_of(site));
    return tenant ? tenant->cache : NULL;
}
