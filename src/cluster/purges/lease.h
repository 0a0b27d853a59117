/* The lease under which a node is up to date with purges: it has missed none that was acknowledged.
 * No I/O and no clock.
 *
 * A heartbeat sent at t covers its peer until t + timeout, if the connection was refused or this
 * node has applied everything in the answer. The lease is valid while all peers are covered, or
 * while those that answered make a strict majority with this node. A purge that some node has not
 * confirmed is acknowledged only `timeout` after half of the nodes have it. By then that node has
 * either learned of it from one of them, or lost its lease. */
#pragma once

#include "site/placement.h"

enum heartbeat_result {
    HEARTBEAT_FAILED,
    HEARTBEAT_PARTIAL, /* the peer has more purges than one answer holds */
    HEARTBEAT_REFUSED, /* the connection was refused */
    HEARTBEAT_CAUGHT_UP,
};

struct peer_lease {
    int64_t covered_until;
    int64_t answered_until;
    int64_t last_miss; /* when the last failed or refused heartbeat was sent */
};

/* A node starts with `peers` and `timeout` set, and the rest zeroed. */
struct purge_lease {
    node_set peers;
    int64_t timeout;
    int64_t until;
    int64_t recovering_since; /* after a lapse, when the lease first became renewable; or 0 */
    struct peer_lease of[MOST_NODES];
};

/* Records the end of a heartbeat, and extends `until`. Returns true if that ends a lapse during
 * which purges may have been missed for good, so that everything stored needs revalidation. */
bool purge_lease_update(struct purge_lease *lease, size_t peer, enum heartbeat_result result,
                        int64_t sent, int64_t now);

/* The peers whose next heartbeat will decide how a lapse ends. */
node_set purge_lease_awaited(const struct purge_lease *lease, int64_t now);

/* Whether enough nodes have a purge that every strict majority includes one of them. */
static inline bool is_quorum(node_set holders, size_t node_count)
{
    return 2 * (size_t)__builtin_popcountll(holders) >= node_count;
}
