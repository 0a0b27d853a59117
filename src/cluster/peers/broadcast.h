/* Makes the same call to several nodes at once. */
#pragma once

#include "cluster/peers/peer_call.h"

/* The caller embeds it, zeroed except for the callbacks. */
struct broadcast {
    /* Runs as each node's call ends, unless it is NULL. It must not cancel the broadcast. */
    void (*each)(struct broadcast *broadcast, struct peer_reply *reply);
    /* Runs after the last call, always on a later turn. It may free or restart the broadcast. */
    void (*done)(struct broadcast *broadcast);

    node_set waiting;
    node_set succeeded; /* answered with 2xx */
    node_set undecided; /* did not answer, but may have acted */

    struct broadcast_call *calls;
    size_t call_count;
    struct task finish;
};

/* Takes `body` over. `route` and `timeout` are as for peer_call_json. If memory runs out, no node
 * succeeds. */
void broadcast_start(struct broadcast *broadcast, struct cluster *cluster, node_set nodes,
                     const char *route, json_t *body, int64_t timeout);

/* No callback runs after this. Harmless on a broadcast that is not under way. */
void broadcast_cancel(struct broadcast *broadcast);
