/* An event loop, with tasks that any thread can hand it and timers that are cheap to push back.
 * Everything here belongs to the loop's own thread unless it says otherwise. */
#pragma once

#include <event2/event.h>
#include <event2/event_struct.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/queue.h>

struct loop;

struct loop *loop_create(void);
void loop_destroy(struct loop *loop);
struct event_base *loop_events(struct loop *loop);

/* Runs the loop on the calling thread until loop_stop. */
void loop_run(struct loop *loop);

/* Runs the loop on a new thread, which takes no signals. */
bool loop_start(struct loop *loop, const char *thread_name);

/* From any thread. Waits for the thread that loop_start made, after which the caller may treat the
 * loop as its own. */
void loop_stop(struct loop *loop);

/* The CPU time of the thread that loop_start made, or 0. Only for whoever starts and stops it. */
int64_t loop_cpu_microseconds(const struct loop *loop);

/* loop_stop, but the thread first runs the posted tasks, and then `last`, if given. */
void loop_stop_after(struct loop *loop, void (*last)(void *context), void *context);

struct task {
    void (*run)(struct task *task);
    struct loop *loop;
    atomic_bool queued;
    TAILQ_ENTRY(task) link;
};

void task_init(struct task *task, struct loop *loop, void (*run)(struct task *task));

/* From any thread. The task runs once, later, however often it is posted before then. */
void task_post(struct task *task);

/* Before a task is freed, and after making sure that nobody will post it again. */
void task_cancel(struct task *task);

struct timer {
    void (*expire)(struct timer *timer);
    int64_t due;   /* 0 while stopped */
    int64_t armed; /* when `event` fires; 0 if it will not */
    struct event event;
};

void timer_init(struct timer *timer, struct loop *loop, void (*expire)(struct timer *timer));

/* Replaces any earlier setting. Moving the time later touches only this struct. */
void timer_set(struct timer *timer, int64_t delay);

static inline void timer_stop(struct timer *timer)
{
    timer->due = 0;
}

static inline bool timer_is_set(const struct timer *timer)
{
    return timer->due != 0;
}

void timer_destroy(struct timer *timer);
