#include "base/offload.h"

#include "base/macros.h"
#include "base/mutex.h"
#include "base/thread.h"

static void run_work(struct task *task)
{
    struct offload *offload = CONTAINER_OF(task, struct offload, work_task);
    bool has_done = offload->done != NULL; /* if not, `work` may free the offload */
    offload->work(offload);
    if (has_done)
        task_post(&offload->done_task);
}

static void run_done(struct task *task)
{
    struct offload *offload = CONTAINER_OF(task, struct offload, done_task);
    offload->pending = false;
    offload->done(offload);
}

struct task *offload_prepare(struct offload *offload, struct loop *helper)
{
    ASSERT(!offload->pending);
    if (offload->done) {
        ASSERT_ON_LOOP(offload->loop);
        offload->pending = true;
        task_init(&offload->done_task, offload->loop, run_done);
    }
    task_init(&offload->work_task, helper, run_work);
    return &offload->work_task;
}

void offload_to_loop(struct offload *offload, struct loop *helper)
{
    task_post(offload_prepare(offload, helper));
}

void offload_cancel(struct offload *offload)
{
    if (!offload->pending)
        return;
    if (offload->work_task.loop)
        loop_await_tasks(offload->work_task.loop);
    task_cancel(&offload->work_task);
    task_cancel(&offload->done_task);
    offload->pending = false;
}

/* Pools. */

static void *run_pool_thread(void *context)
{
    struct offload_pool *pool = context;
    mutex_lock(&pool->lock);
    while (!pool->stopping && (pool->keeps_threads || !TAILQ_EMPTY(&pool->queue))) {
        struct task *task = TAILQ_FIRST(&pool->queue);
        if (!task) {
            pthread_cond_wait(&pool->changed, &pool->lock);
            continue;
        }
        TAILQ_REMOVE(&pool->queue, task, link);
        mutex_unlock(&pool->lock);
        run_work(task);
        mutex_lock(&pool->lock);
        pool->load--;
    }
    pool->thread_count--;
    pthread_cond_broadcast(&pool->changed);
    mutex_unlock(&pool->lock);
    return NULL;
}

/* Returns whether one more offload may be queued. */
static bool ensure_thread(struct offload_pool *pool)
{
    ASSERT_LOCKED(&pool->lock);
    if (pool->thread_count > pool->load || pool->thread_count == pool->thread_limit)
        return true;
    pthread_t thread;
    if (!thread_start(&thread, pool->thread_name, run_pool_thread, pool))
        /* Threads that are not kept may each be stuck for long, so nothing queues behind them. */
        return pool->keeps_threads && pool->thread_count > 0;
    pthread_detach(thread);
    pool->thread_count++;
    return true;
}

bool offload_to_pool(struct offload *offload, struct offload_pool *pool)
{
    mutex_lock(&pool->lock);
    ASSERT(!pool->stopping);
    bool accepted = ensure_thread(pool);
    if (accepted) {
        struct task *task = offload_prepare(offload, NULL);
        if (TAILQ_EMPTY(&pool->queue))
            TAILQ_INIT(&pool->queue); /* which OFFLOAD_POOL cannot do */
        TAILQ_INSERT_TAIL(&pool->queue, task, link);
        pool->load++;
        pthread_cond_signal(&pool->changed);
    }
    mutex_unlock(&pool->lock);
    return accepted;
}

void offload_pool_stop(struct offload_pool *pool, void (*discard)(struct offload *offload))
{
    mutex_lock(&pool->lock);
    pool->stopping = true;
    pthread_cond_broadcast(&pool->changed);
    while (pool->thread_count > 0)
        pthread_cond_wait(&pool->changed, &pool->lock);
    mutex_unlock(&pool->lock);
    for (struct task *task; discard && (task = TAILQ_FIRST(&pool->queue));) {
        TAILQ_REMOVE(&pool->queue, task, link);
        discard(CONTAINER_OF(task, struct offload, work_task));
    }
}
