#include "base/offload.h"

#include "base/macros.h"

static void arrive(struct task *task)
{
    struct offload *offload = CONTAINER_OF(task, struct offload, out);
    offload->work(offload);
    task_post(&offload->back);
}

static void come_back(struct task *task)
{
    struct offload *offload = CONTAINER_OF(task, struct offload, back);
    offload->pending = false;
    offload->done(offload);
}

void offload_init(struct offload *offload, struct loop *caller, struct loop *helper,
                  void (*work)(struct offload *offload), void (*done)(struct offload *offload))
{
    *offload = (struct offload){.work = work, .done = done};
    task_init(&offload->out, helper, arrive);
    task_init(&offload->back, caller, come_back);
}

void offload_start(struct offload *offload)
{
    offload->pending = true;
    task_post(&offload->out);
}

void offload_destroy(struct offload *offload)
{
    task_cancel(&offload->out);
    task_cancel(&offload->back);
}
