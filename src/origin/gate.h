/* A limit on the requests under way at one site's origins, across all workers, with a fair queue.
 */
#pragma once

#include <pthread.h>

#include "base/loop.h"
#include "origin/pool.h"

struct ticket {
    struct gate *gate; /* NULL unless it is inside or in the queue */
    struct task *admitted;
    atomic_bool queued;
    struct pool *origins; /* the site's latest, if they were configured while it was queued */
    TAILQ_ENTRY(ticket) link;
};

struct gate_limits {
    uint64_t inside; /* 0 for none */
    uint64_t queued;
};

struct gate {
    pthread_mutex_t lock;
    struct gate_limits limits;
    uint64_t inside;
    uint64_t queued;
    TAILQ_HEAD(, ticket) queue;
};

void gate_init(struct gate *gate);

/* Takes effect at once, for those in the queue too. Nobody is turned out by a lower limit. */
void gate_configure(struct gate *gate, struct gate_limits limits, struct pool *origins);

/* Goes in, or else joins the queue; `admitted` is then posted when `queued` turns false.
 * Returns false if the queue is full. */
bool gate_enter(struct gate *gate, struct ticket *ticket, struct task *admitted);

/* Leaves the gate or its queue. */
void gate_leave(struct ticket *ticket);
