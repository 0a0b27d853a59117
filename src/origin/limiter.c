#include "origin/limiter.h"

#include "base/mutex.h"

void limiter_init(struct origin_limiter *limiter)
{
    *limiter = (struct origin_limiter){.lock = PTHREAD_MUTEX_INITIALIZER};
    TAILQ_INIT(&limiter->queue);
}

static bool has_room(const struct origin_limiter *limiter)
{
    return limiter->max_active == 0 || limiter->active < limiter->max_active;
}

static void admit_queued(struct origin_limiter *limiter)
{
    ASSERT_LOCKED(&limiter->lock);
    for (struct limiter_slot *next; has_room(limiter) && (next = TAILQ_FIRST(&limiter->queue));) {
        TAILQ_REMOVE(&limiter->queue, next, link);
        limiter->queued--;
        limiter->active++;
        next->queued = false;
        task_post(next->admitted);
    }
    ASSERT(TAILQ_EMPTY(&limiter->queue) == (limiter->queued == 0));
}

void limiter_configure(struct origin_limiter *limiter, uint64_t max_active, uint64_t max_queued,
                       struct pool *origins)
{
    mutex_lock(&limiter->lock);
    limiter->max_active = max_active;
    limiter->max_queued = max_queued;
    struct limiter_slot *slot;
    TAILQ_FOREACH (slot, &limiter->queue, link) {
        pool_release(slot->reloaded_origins);
        slot->reloaded_origins = pool_retain(origins);
    }
    admit_queued(limiter);
    mutex_unlock(&limiter->lock);
}

/* Requests are counted even with no limit, since a reload may set one. */
bool limiter_acquire(struct origin_limiter *limiter, struct limiter_slot *slot,
                     struct task *admitted)
{
    ASSERT(!slot->limiter);
    *slot = (struct limiter_slot){.admitted = admitted};
    mutex_lock(&limiter->lock);
    if (has_room(limiter)) {
        slot->limiter = limiter;
        limiter->active++;
    } else if (limiter->queued < limiter->max_queued) {
        slot->limiter = limiter;
        slot->queued = true;
        limiter->queued++;
        TAILQ_INSERT_TAIL(&limiter->queue, slot, link);
    }
    mutex_unlock(&limiter->lock);
    return slot->limiter != NULL;
}

void limiter_release(struct limiter_slot *slot)
{
    struct origin_limiter *limiter = slot->limiter;
    if (!limiter)
        return;
    mutex_lock(&limiter->lock);
    if (slot->queued) {
        TAILQ_REMOVE(&limiter->queue, slot, link);
        limiter->queued--;
    } else {
        ASSERT(limiter->active > 0);
        limiter->active--;
    }
    slot->limiter = NULL;
    admit_queued(limiter);
    mutex_unlock(&limiter->lock);
    pool_release(slot->reloaded_origins);
}
