/* Runs in a process that has been replaced and is draining. It sends that process's purges and
 * invalidations to the successor, and the requests that made them wait until they are in force
 * there. It takes the cluster's place as the consumer of the purge bus. */
#pragma once

#include "cmd/daemon/upgrade_socket.h"
#include "proxy/peer_purge_bus.h"

/* Part of its owner's struct, and zeroed at first. */
struct purge_forwarder {
    struct purge_bus *bus; /* NULL until it has started */
    struct upgrade_watch watch;
    struct task wake;
    bool broken;
};

/* Call it once the cluster has stopped, while the workers are paused. Borrows the descriptor. */
void purge_forwarder_start(struct purge_forwarder *forwarder, struct loop *loop,
                           struct purge_bus *bus, int upgrade_fd);

/* Call it once the workers have stopped. */
void purge_forwarder_stop(struct purge_forwarder *forwarder);
