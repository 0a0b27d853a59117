/* What the cluster's heartbeats have found of one node, for any thread to read. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum peer_state {
    PEER_UNKNOWN, /* not yet heard from since this node started */
    PEER_UP,
    PEER_REFUSED, /* its admin port refuses connections, so its process is gone */
    PEER_SILENT,  /* no good answer for node_timeout: it may yet be serving */
};

struct peer_health {
    _Atomic enum peer_state state;

    /* A random number that names the node's process, or 0 until it is known. A sealed message that
     * includes it cannot be replayed after the node has restarted. */
    _Atomic uint64_t incarnation;
};
