/* In a process that has been replaced and is draining: passes its purges and invalidations on to
 * its successor, and has the requests that made them wait until they are in force there. It takes
 * the cluster's place at the herald. */
#pragma once

#include "cmd/daemon/link.h"
#include "proxy/herald.h"

/* Part of its owner's struct, and zeroed at first. */
struct relay {
    struct herald *herald; /* NULL until it has started */
    struct link_watch watch;
    struct task news;
    bool broken;
};

/* While the workers stand still, and once the cluster has stopped. Borrows the descriptor. */
void relay_start(struct relay *relay, struct loop *loop, struct herald *herald, int link);

/* Once the workers have stopped. */
void relay_stop(struct relay *relay);
