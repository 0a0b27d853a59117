/* In a process that has been replaced and is draining: passes its purges and invalidations on to
 * its successor, and has the requests that made them wait until they are in force there. It takes
 * the cluster's place at the herald. */
#pragma once

#include "cmd/daemon/upgrade_socket.h"
#include "proxy/purge_bus.h"

/* Part of its owner's struct, and zeroed at first. */
struct purge_forwarder {
    struct purge_bus *purge_bus; /* NULL until it has started */
    struct upgrade_watch watch;
    struct task news;
    bool broken;
};

/* While the workers stand still, and once the cluster has stopped. Borrows the descriptor. */
void purge_forwarder_start(struct purge_forwarder *forwarder, struct loop *loop,
                           struct purge_bus *purge_bus, int upgrade_fd);

/* Once the workers have stopped. */
void purge_forwarder_stop(struct purge_forwarder *forwarder);
