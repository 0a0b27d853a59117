/* A limit on the requests under way at one origin, across all workers, with a fair queue. */
#pragma once

#include <pthread.h>

#include "base/loop.h"

struct ticket {
    struct gate *gate; /* NULL unless it is inside or in the queue */
    struct task *admitted;
    atomic_bool queued;
    TAILQ_ENTRY(ticket) link;
};

struct gate {
    pthread_mutex_t lock;
    uint64_t limit;
    uint64_t inside;
    TAILQ_HEAD(, ticket) queue;
};

void gate_init(struct gate *gate);

/* Goes in, or else joins the queue; `admitted` is then posted when `queued` turns false.
 * A `limit` of 0 means none. */
void gate_enter(struct gate *gate, uint64_t limit, struct ticket *ticket, struct task *admitted);

/* Leaves the gate or its queue. */
void gate_leave(struct ticket *ticket);
