#include "origin/limiter.h"
#include "base/mutex.h"

void limiter_init(struct origin_limiter *limiter)
{
    *limiter = (struct origin_limiter){.lock = PTHREAD_MUTEX_INITIALIZER};
    TAILQ_INIT(&limiter->queue);
}

static bool has_room(const struct origin_limiter *limiter)
{
    return limiter->limits.inside == 0 || limiter->inside < limiter->limits.inside;
}

static void admit(struct origin_limiter *limiter)
{
    for (struct limiter_slot *next; has_room(limiter) && (next = TAILQ_FIRST(&limiter->queue));) {
        TAILQ_REMOVE(&limiter->queue, next, link);
        limiter->queued--;
        limiter->inside++;
        next->queued = false;
        task_post(next->admitted);
    }
}

void limiter_configure(struct origin_limiter *limiter, struct limiter_limits limits,
                       struct pool *origins)
{
    mutex_lock(&limiter->lock);
    limiter->limits = limits;
    struct limiter_slot *slot;
    TAILQ_FOREACH (slot, &limiter->queue, link) {
        pool_release(slot->origins);
        slot->origins = pool_retain(origins);
    }
    admit(limiter);
    mutex_unlock(&limiter->lock);
}

/* Requests are counted even with no limit, since a reload may set one. */
bool limiter_acquire(struct origin_limiter *limiter, struct limiter_slot *slot,
                     struct task *admitted)
{
    *slot = (struct limiter_slot){.admitted = admitted};
    mutex_lock(&limiter->lock);
    if (has_room(limiter)) {
        slot->limiter = limiter;
        limiter->inside++;
    } else if (limiter->queued < limiter->limits.queued) {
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
        limiter->inside--;
    }
    slot->limiter = NULL;
    admit(limiter);
    mutex_unlock(&limiter->lock);
    pool_release(slot->origins);
}
