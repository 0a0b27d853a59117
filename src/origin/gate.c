#include "origin/gate.h"

void gate_init(struct gate *gate)
{
    *gate = (struct gate){.lock = PTHREAD_MUTEX_INITIALIZER};
    TAILQ_INIT(&gate->queue);
}

static bool has_room(const struct gate *gate)
{
    return gate->limits.inside == 0 || gate->inside < gate->limits.inside;
}

static void admit(struct gate *gate)
{
    for (struct ticket *next; has_room(gate) && (next = TAILQ_FIRST(&gate->queue));) {
        TAILQ_REMOVE(&gate->queue, next, link);
        gate->queued--;
        gate->inside++;
        next->queued = false;
        task_post(next->admitted);
    }
}

void gate_configure(struct gate *gate, struct gate_limits limits, struct pool *origins)
{
    pthread_mutex_lock(&gate->lock);
    gate->limits = limits;
    struct ticket *ticket;
    TAILQ_FOREACH (ticket, &gate->queue, link) {
        pool_release(ticket->origins);
        ticket->origins = pool_retain(origins);
    }
    admit(gate);
    pthread_mutex_unlock(&gate->lock);
}

/* Requests are counted even with no limit, since a reload may set one. */
bool gate_enter(struct gate *gate, struct ticket *ticket, struct task *admitted)
{
    *ticket = (struct ticket){.admitted = admitted};
    pthread_mutex_lock(&gate->lock);
    if (has_room(gate)) {
        ticket->gate = gate;
        gate->inside++;
    } else if (gate->queued < gate->limits.queued) {
        ticket->gate = gate;
        ticket->queued = true;
        gate->queued++;
        TAILQ_INSERT_TAIL(&gate->queue, ticket, link);
    }
    pthread_mutex_unlock(&gate->lock);
    return ticket->gate != NULL;
}

void gate_leave(struct ticket *ticket)
{
    struct gate *gate = ticket->gate;
    if (!gate)
        return;
    pthread_mutex_lock(&gate->lock);
    if (ticket->queued) {
        TAILQ_REMOVE(&gate->queue, ticket, link);
        gate->queued--;
    } else {
        gate->inside--;
    }
    ticket->gate = NULL;
    admit(gate);
    pthread_mutex_unlock(&gate->lock);
    pool_release(ticket->origins);
}
