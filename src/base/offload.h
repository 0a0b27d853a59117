/* Running work on another thread, and getting the result back on the caller's loop.
 *
 * The other thread is either a loop's or one of a pool's. From the start of an offload until its
 * `done` is called, whatever `work` uses belongs to that thread. */
#pragma once

#include <pthread.h>

#include "base/loop.h"

/* Part of the caller's own struct. The caller sets the first three members and zeroes the rest. */
struct offload {
    /* Runs on the other thread. */
    void (*work)(struct offload *offload);

    /* Runs on `loop` afterwards, and may free the offload or start it again. If this is NULL,
     * `work` delivers its own result and may do either itself, and `loop` is not needed. */
    void (*done)(struct offload *offload);
    struct loop *loop;

    bool pending; /* `done` is still to be called */
    struct task work_task;
    struct task done_task;
};

/* Starts the work on the thread of the loop `helper`, after the tasks that are posted there. */
void offload_to_loop(struct offload *offload, struct loop *helper);

/* The same for work that must first wait for something: it starts when any thread posts the task
 * that this returns. */
struct task *offload_prepare(struct offload *offload, struct loop *helper);

/* Makes sure that `done` is not called, and that the offload can be freed. If it went to a loop
 * that is still running, this blocks until the work has returned. A pool must have been stopped. */
void offload_cancel(struct offload *offload);

/* Threads that share one queue. A thread is started only when there is work and all others are
 * busy. Initialize with OFFLOAD_POOL. */
struct offload_pool {
    const char *thread_name;
    size_t thread_limit;
    bool keeps_threads; /* an idle thread waits for more work, rather than exit */

    pthread_mutex_t lock; /* no other lock is taken while it is held */
    pthread_cond_t changed;
    TAILQ_HEAD(, task) queue;
    size_t load; /* offloads that are queued or running */
    size_t thread_count;
    bool stopping;
};

#define OFFLOAD_POOL(name, limit, keeps)                                          \
    {                                                                             \
        .thread_name = (name), .thread_limit = (limit), .keeps_threads = (keeps), \
        .lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER    \
    }

/* Starts the work on one of the pool's threads. False if no thread could be started for it. */
bool offload_to_pool(struct offload *offload, struct offload_pool *pool);

/* Waits for the work that is running, and passes what has not begun to `discard`, which may be
 * NULL. A static pool need not be stopped, and then its threads do not delay the process's exit. */
void offload_pool_stop(struct offload_pool *pool, void (*discard)(struct offload *offload));
