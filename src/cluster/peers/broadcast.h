/* The same call to several nodes at once. */
#pragma once

#include "cluster/peers/peer_call.h"

/* Part of the caller's own struct, and zeroed at first but for the callbacks. */
struct broadcast {
    /* For each node, as its call ends; or NULL. It must not cancel the canvass. */
    void (*each)(struct broadcast *broadcast, struct peer_reply *reply);
    /* After the last; on a later turn even with no nodes. It may free or restart the canvass. */
    void (*done)(struct broadcast *broadcast);

    node_set waiting;
    node_set succeeded; /* answered with 2xx */
    node_set undecided; /* did not answer, but may have acted */

    struct broadcast_call *legs;
    size_t leg_count;
    struct task finish;
};

/* Takes the object over. `route` and `timeout` are as for peer_call_json. If memory runs out, no
 * node succeeds. */
void broadcast_start(struct broadcast *broadcast, struct cluster *cluster, node_set nodes,
                     const char *route, json_t *body, int64_t timeout);

/* No callback will run. Harmless on one that is not under way. */
void broadcast_cancel(struct broadcast *broadcast);
