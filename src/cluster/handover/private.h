/* What the parts of a handover share. Private to this folder. */
#pragma once

#include "cluster/calls/peer_route.h"
#include "cluster/handover/handover.h"
#include "cluster/heartbeat.h"
#include "cluster/table/table.h"

struct handover {
    struct cluster *cluster;
    struct jobs *jobs;
    struct loop *porter; /* the thread that packs and unpacks parcels */
    LIST_HEAD(, mover) movers;
    LIST_HEAD(, copy_in) copies_in;
    LIST_HEAD(, copy_out) copies_out;
    json_t *reports[MOST_NODES]; /* the latest from each other node, by copies_in_report */

    struct timer review;
    struct table_watcher watcher;
    struct heartbeat_hook hook;
    struct peer_route route;

    struct edit tidying;
    int64_t tidying_due; /* 0 while there is nothing to tidy */
    bool tidying_failed;
};

/* Has every part look at the table and the reports again. */
static inline void handover_review_soon(struct handover *handover)
{
    timer_set(&handover->review, 0);
}

static inline json_t *handover_table(const struct handover *handover)
{
    return table_current(handover->cluster->table);
}

/* NULL if this node has no such site. */
static inline struct shelf *handover_shelf(const struct handover *handover, const char *site)
{
    struct tenant *tenant =
        name_table_find(&handover->cluster->proxy->generation->tenants_by_name, span_of(site));
    return tenant ? tenant->shelf : NULL;
}
