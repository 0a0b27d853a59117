/* Enforces origin_max_connections: limits the requests under way at one site's origins, across all
 * workers, and queues the rest in order of arrival. */
#pragma once

#include <pthread.h>

#include "base/loop.h"
#include "origin/pool/pool.h"

/* One request's place, either active or in the queue. A zeroed one has none. */
struct limiter_slot {
    struct origin_limiter *limiter; /* NULL while it has none */
    struct task *admitted;
    atomic_bool queued;
    struct pool *reloaded_origins; /* the site's new pool, after a reload while it was queued */
    TAILQ_ENTRY(limiter_slot) link;
};

struct origin_limiter {
    pthread_mutex_t lock;
    uint64_t max_active; /* 0 for no limit */
    uint64_t max_queued;
    uint64_t active;
    uint64_t queued;
    TAILQ_HEAD(, limiter_slot) queue;
};

void limiter_init(struct origin_limiter *limiter);

/* Applies at once, to queued requests too. A lower limit takes no request's place away. */
void limiter_configure(struct origin_limiter *limiter, uint64_t max_active, uint64_t max_queued,
                       struct pool *origins);

/* Makes the slot active, or else queues it; `admitted` is then posted when `queued` turns false.
 * Returns false if the queue is full. */
bool limiter_acquire(struct origin_limiter *limiter, struct limiter_slot *slot,
                     struct task *admitted);

/* Gives up the slot's place, if it has one. */
void limiter_release(struct limiter_slot *slot);
