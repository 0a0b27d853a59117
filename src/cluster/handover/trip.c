#include "cluster/handover/trip.h"

#include "base/macros.h"

static void arrive(struct task *task)
{
    struct trip *trip = CONTAINER_OF(task, struct trip, out);
    trip->work(trip);
    task_post(&trip->back);
}

static void come_back(struct task *task)
{
    struct trip *trip = CONTAINER_OF(task, struct trip, back);
    trip->away = false;
    trip->done(trip);
}

void trip_init(struct trip *trip, struct loop *home, struct loop *abroad,
               void (*work)(struct trip *trip), void (*done)(struct trip *trip))
{
    *trip = (struct trip){.work = work, .done = done};
    task_init(&trip->out, abroad, arrive);
    task_init(&trip->back, home, come_back);
}

void trip_start(struct trip *trip)
{
    trip->away = true;
    task_post(&trip->out);
}

void trip_destroy(struct trip *trip)
{
    task_cancel(&trip->out);
    task_cancel(&trip->back);
}
