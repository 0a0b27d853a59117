/* An event loop, with tasks that any thread can post to it and timers that are cheap to push back.
 * Everything here is for the loop's own thread unless it says otherwise. While a loop is stopped or
 * paused, whoever stopped or paused it may act as that thread. */
#pragma once

#include <event2/event.h>
#include <event2/event_struct.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/queue.h>

#include "base/assert.h"

struct loop;

struct loop *loop_create(void);
void loop_destroy(struct loop *loop);
struct event_base *loop_events(struct loop *loop);

/* Runs the loop on the calling thread until loop_stop. */
void loop_run(struct loop *loop);

/* Runs the loop on a new thread, which takes no signals. */
bool loop_start(struct loop *loop, const char *thread_name);

/* From any thread. Waits for the thread that loop_start made. */
void loop_stop(struct loop *loop);

/* As loop_stop, but the thread first runs the posted tasks, and then `last` unless that is NULL. */
void loop_stop_after(struct loop *loop, void (*last)(void *context), void *context);

/* From another thread: blocks until the tasks posted so far have returned. Returns at once unless
 * loop_start has given the loop a thread. Nobody may stop the loop meanwhile. */
void loop_await_tasks(struct loop *loop);

/* The CPU time of the thread that loop_start made, or 0. Only for whoever starts and stops it. */
int64_t loop_cpu_microseconds(const struct loop *loop);

/* Whether the caller is on the loop's thread, or the loop is stopped or paused. */
bool loop_is_accessible(const struct loop *loop);

#define ASSERT_ON_LOOP(loop) DEBUG_ASSERT(loop_is_accessible(loop))

/* Tasks. */

struct task {
    void (*run)(struct task *task);
    struct loop *loop;
    atomic_bool queued;
    TAILQ_ENTRY(task) link;
};

void task_init(struct task *task, struct loop *loop, void (*run)(struct task *task));

/* From any thread. The task runs once, later, however often it is posted before then. */
void task_post(struct task *task);

/* Call this before freeing a task, after making sure that nobody will post it again. */
void task_cancel(struct task *task);

/* Timers. */

struct timer {
    void (*expire)(struct timer *timer);
    struct loop *loop;
    int64_t due;   /* 0 while stopped */
    int64_t armed; /* when `event` fires; 0 if it will not */
    struct event event;
};

void timer_init(struct timer *timer, struct loop *loop, void (*expire)(struct timer *timer));

/* Replaces any earlier setting. Moving the time later touches only this struct. */
void timer_set(struct timer *timer, int64_t delay);

static inline bool timer_is_set(const struct timer *timer)
{
    return timer->due != 0;
}

static inline void timer_stop(struct timer *timer)
{
    DEBUG_ASSERT(!timer_is_set(timer) || loop_is_accessible(timer->loop));
    timer->due = 0;
}

void timer_destroy(struct timer *timer);

/* Pauses, by which another thread blocks a loop between two tasks, with no lock held. */

struct pause {
    struct task task;
    void (*prepare)(struct pause *pause); /* runs on the loop just before; may be NULL */
    sem_t reached;
    sem_t ended;
};

void pause_init(struct pause *pause, struct loop *loop, void (*prepare)(struct pause *pause));

/* Call these three in turn. Only the second blocks, so several loops can be paused together. */
void pause_request(struct pause *pause);
void pause_await(struct pause *pause);
void pause_end(struct pause *pause);
