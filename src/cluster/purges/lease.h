/* Until when a node can be sure that it has missed no acknowledged purge. No I/O and no clock.
 *
 * A heartbeat sent at t vouches for its peer until t + timeout, if it was refused or if this node
 * has caught up with its answer. A node is sure while all its peers are vouched for, or while
 * those that answered make a strict majority with it. A purge that some node has not confirmed is
 * acknowledged only `timeout` after half of the nodes have it: by then that node has heard of it
 * from one of them, or has stopped being sure. */
#pragma once

#include "site/placement.h"

enum heartbeat_result {
    HEARTBEAT_FAILED,
    HEARTBEAT_PARTIAL, /* it answered, but has more purges than one answer holds */
    HEARTBEAT_REFUSED, /* the connection was refused */
    HEARTBEAT_CAUGHT_UP,
};

struct peer_lease {
    int64_t covered_until;
    int64_t answered_until;
    int64_t last_miss; /* when the last heartbeat was sent that had no such answer */
};

/* Zeroed but for the first two, it is that of a node that has just started. */
struct purge_lease {
    node_set peers;
    int64_t timeout;
    int64_t lease_until;
    int64_t recovering_since; /* after a lapse, since when it could be sure; or 0 */
    struct peer_lease peer_leases[MOST_NODES];
};

/* Takes the end of a heartbeat, and moves `lease_until` on. Returns true if that ends a lapse in
 * which purges may have been missed for good: what is stored must first be put in doubt. */
bool purge_lease_update(struct purge_lease *lease, size_t peer, enum heartbeat_result result,
                        int64_t sent, int64_t now);

/* The peers whose next heartbeat will decide how a lapse ends. */
node_set purge_lease_awaited(const struct purge_lease *lease, int64_t now);

/* Whether a purge is on so many of the nodes that every strict majority includes one. */
static inline bool is_quorum(node_set holders, size_t node_count)
{
    return 2 * (size_t)__builtin_popcountll(holders) >= node_count;
}
