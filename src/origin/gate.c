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
        gate->inside++;
        next->queued = false;
        task_post(next->admitted);
    }
}

void gate_enter(struct gate *gate, uint64_t limit, struct ticket *ticket, struct task *admitted)
{
    *ticket = (struct ticket){.admitted = admitted};
    if (limit == 0)
        return;
    pthread_mutex_lock(&gate->lock);
    ticket->gate = gate;
    ticket->queued = true;
    gate->limit = limit;
    TAILQ_INSERT_TAIL(&gate->queue, ticket, link);
    admit(gate);
    pthread_mutex_unlock(&gate->lock);
}

void gate_leave(struct ticket *ticket)
{
    struct gate *gate = ticket->gate;
    if (!gate)
        return;
    pthread_mutex_lock(&gate->lock);
    if (ticket->queued)
        TAILQ_REMOVE(&gate->queue, ticket, link);
    else
        gate->inside--;
    ticket->gate = NULL;
    admit(gate);
    pthread_mutex_unlock(&gate->lock);
}
