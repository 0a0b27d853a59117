#include "base/pause.h"

#include "base/macros.h"

static void wait_through_signals(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0)
        continue;
}

static void block_loop(struct task *task)
{
    struct pause *pause = CONTAINER_OF(task, struct pause, task);
    if (pause->prepare)
        pause->prepare(pause);
    sem_post(&pause->reached);
    wait_through_signals(&pause->ended);
}

void pause_init(struct pause *pause, struct loop *loop, void (*prepare)(struct pause *pause))
{
    task_init(&pause->task, loop, block_loop);
    pause->prepare = prepare;
    sem_init(&pause->reached, 0, 0);
    sem_init(&pause->ended, 0, 0);
}

void pause_request(struct pause *pause)
{
    task_post(&pause->task);
}

void pause_await(struct pause *pause)
{
    wait_through_signals(&pause->reached);
}

void pause_end(struct pause *pause)
{
    sem_post(&pause->ended);
}
