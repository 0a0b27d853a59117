#include "origin/gate.h"

void gate_init(struct gate *gate)
{
    *gate = (struct gate){.lock = PTHREAD_MUTEX_INITIALIZER};
    TAILQ_INIT(&gate->queue);
}

static void admit(struct gate *gate)
{
    for (struct ticket *next; gate->inside < gate->limit && (next = TAILQ_FIRST(&gate->queue));) {
        TAILQ_REMOVE(&gate->queue, next, link);
        gate->queued--;
        gate->inside++;
        next->queued = false;
        task_post(next->admitted);
    }
}

bool gate_enter(struct gate *gate, struct gate_limits limits, struct ticket *ticket,
                struct task *admitted)
{
    *ticket = (struct ticket){.admitted = admitted};
    if (limits.inside == 0)
        return true;
    pthread_mutex_lock(&gate->lock);
    gate->limit = limits.inside;
    admit(gate); /* a reload may have raised the limit */
    if (gate->inside < gate->limit) {
        ticket->gate = gate;
        gate->inside++;
    } else if (gate->queued < limits.queued) {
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
}
