/* What the manager, coordinators, receivers and senders of moves share. Private to this folder. */
#pragma once

#include "cluster/move/record.h"
#include "cluster/peers/heartbeat.h"
#include "cluster/peers/peer_router.h"
#include "cluster/state/cluster_state.h"

#define PULL_ROUTE "parcel"

/* Ask again: the sender is behind with the state or the purges, or is still packing. */
#define STATUS_NOT_YET 425

/* The passes that a receiver makes over a site's objects, in order. */
enum move_pass {
    PASS_RAM,
    PASS_RAM_AGAIN, /* after the switch, for what has been stored since */
    PASS_DISK,
    PASS_COUNT
};

struct move_manager {
    struct cluster *cluster;
    struct jobs *jobs;
    struct loop *pack_thread; /* packs and unpacks batches of objects */
    LIST_HEAD(, move_coordinator) coordinators;
    LIST_HEAD(, move_receiver) receivers;
    LIST_HEAD(, move_sender) senders;
    json_t *reports[MOST_NODES]; /* the latest from each other node, by move_receivers_report */

    struct timer review;
    struct state_watcher watcher;
    struct heartbeat_hook hook;
    struct peer_route route;

    struct edit reaping;
    int64_t reaping_due; /* 0 while no job is orphaned */
    bool reaping_failed;
};

/* Makes the coordinators, receivers and senders look at the state and the reports again. */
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

/* coordinator.c */

/* Advances each job as far as the receivers' reports allow. */
void move_coordinators_review(struct move_manager *manager);

/* Whether this node is running the job. */
bool move_coordinators_have(const struct move_manager *manager, const char *job);

/* Frees those that have no job yet. jobs_finish frees the rest. */
void move_coordinators_free(struct move_manager *manager);

/* plan.c */

/* Fills in a move, except for its job, or else says in `refusal` why there can be none. A drain
 * skips the nodes in `unfit`, and sets `*chosen` to the node that it picks, if any. A move with no
 * receivers has nothing to copy. */
bool plan_move(const struct cluster *cluster, json_t *state, const struct move_request *request,
               const char *site, node_set unfit, node_set *chosen, struct move *move,
               struct buffer *refusal);

/* The names of the sites that a node serves or is being given. */
json_t *plan_sites_of(const struct cluster *cluster, const struct peer *node);

/* receiver.c */

/* Starts the receivers that the state calls for, and drops those whose moves have ended. */
void move_receivers_review(struct move_manager *manager);

/* The progress of the moves that `owner` runs, with an item for each source, or NULL if there are
 * none: [{"site", "job", "passes", "stored", "skipped", "left", "error"}]. */
json_t *move_receivers_report(const struct move_manager *manager, const struct peer *owner);

/* The pack thread must have stopped. */
void move_receivers_free(struct move_manager *manager);

/* sender.c */

/* Handles PULL_ROUTE. */
void move_senders_serve(struct peer_route *route, struct peer_request *request);

/* Drops the senders whose moves have ended. */
void move_senders_review(struct move_manager *manager);

/* The pack thread must have stopped. */
void move_senders_free(struct move_manager *manager);
