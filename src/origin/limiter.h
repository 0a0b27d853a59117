/* A limit on the requests under way at one site's origins, across all workers, with a fair queue.
 */
#pragma once

#include <pthread.h>

#include "base/loop.h"
#include "origin/pool/pool.h"

struct limiter_slot {
    struct origin_limiter *limiter; /* NULL unless it is inside or in the queue */
    struct task *admitted;
    atomic_bool queued;
    struct pool *origins; /* the site's latest, if they were configured while it was queued */
    TAILQ_ENTRY(limiter_slot) link;
};

struct limiter_limits {
    uint64_t inside; /* 0 for none */
    uint64_t queued;
};

struct origin_limiter {
    pthread_mutex_t lock;
    struct limiter_limits limits;
    uint64_t inside;
    uint64_t queued;
    TAILQ_HEAD(, limiter_slot) queue;
};

void limiter_init(struct origin_limiter *limiter);

/* Takes effect at once, for those in the queue too. Nobody is turned out by a lower limit. */
void limiter_configure(struct origin_limiter *limiter, struct limiter_limits limits,
                       struct pool *origins);

/* Goes in, or else joins the queue; `admitted` is then posted when `queued` turns false.
 * Returns false if the queue is full. */
bool limiter_acquire(struct origin_limiter *limiter, struct limiter_slot *slot,
                     struct task *admitted);

/* Leaves the gate or its queue. */
void limiter_release(struct limiter_slot *slot);
