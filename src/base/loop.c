#include "base/loop.h"

#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/aligned.h"
#include "base/clock.h"
#include "base/macros.h"
#include "base/mutex.h"
#include "base/thread.h"

struct loop {
    struct event_base *events;
    struct event *wakeup;
    int wakeup_fd;
    atomic_bool stopping;
    atomic_bool running; /* and not paused */
    bool has_thread;
    pthread_t thread;
    bool finishes_tasks;
    void (*last)(void *context);
    void *last_context;

    pthread_mutex_t lock;
    TAILQ_HEAD(, task) tasks;
    atomic_size_t task_count; /* also read without the lock */
};

static _Thread_local struct loop *current_loop;

static void on_wakeup(evutil_socket_t fd, short what UNUSED, void *context UNUSED)
{
    eventfd_t count;
    eventfd_read(fd, &count);
}

static struct event_base *create_event_base(void)
{
    struct event_config *config = event_config_new();
    if (!config)
        return NULL;
    event_config_require_features(config, EV_FEATURE_ET | EV_FEATURE_EARLY_CLOSE);
    event_config_set_flag(config, EVENT_BASE_FLAG_NOLOCK | EVENT_BASE_FLAG_IGNORE_ENV);
    struct event_base *events = event_base_new_with_config(config);
    event_config_free(config);
    /* Every event has the middle priority and writes to that priority's queue. The other
     * priorities are padding, which keeps that queue a cache line away from another loop's. */
    size_t queues_per_line = CACHE_LINE / (2 * sizeof(void *));
    if (events && event_base_priority_init(events, (int)(2 * queues_per_line + 1)) != 0) {
        event_base_free(events);
        return NULL;
    }
    return events;
}

struct loop *loop_create(void)
{
    struct loop *loop = alloc_cache_aligned(sizeof *loop);
    if (!loop)
        return NULL;
    pthread_mutex_init(&loop->lock, NULL);
    TAILQ_INIT(&loop->tasks);
    loop->wakeup_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    loop->events = create_event_base();
    if (loop->events && loop->wakeup_fd >= 0)
        loop->wakeup =
            event_new(loop->events, loop->wakeup_fd, EV_READ | EV_PERSIST, on_wakeup, NULL);
    if (!loop->wakeup || event_add(loop->wakeup, NULL) != 0) {
        loop_destroy(loop);
        return NULL;
    }
    return loop;
}

void loop_destroy(struct loop *loop)
{
    if (!loop)
        return;
    ASSERT(!loop->running && !loop->has_thread);
    if (loop->wakeup)
        event_free(loop->wakeup);
    if (loop->events)
        event_base_free(loop->events);
    if (loop->wakeup_fd >= 0)
        close(loop->wakeup_fd);
    pthread_mutex_destroy(&loop->lock);
    free(loop);
}

struct event_base *loop_events(struct loop *loop)
{
    return loop->events;
}

static void unqueue(struct loop *loop, struct task *task)
{
    ASSERT_LOCKED(&loop->lock);
    TAILQ_REMOVE(&loop->tasks, task, link);
    loop->task_count--;
    task->queued = false;
}

/* Tasks posted meanwhile wait for the next turn, so that they cannot starve the sockets. */
static void run_tasks(struct loop *loop)
{
    for (size_t left = loop->task_count; left > 0; left--) {
        mutex_lock(&loop->lock);
        struct task *task = TAILQ_FIRST(&loop->tasks);
        if (task)
            unqueue(loop, task);
        mutex_unlock(&loop->lock);
        if (!task)
            return;
        task->run(task);
    }
}

void loop_run(struct loop *loop)
{
    ASSERT(!current_loop);
    current_loop = loop;
    loop->running = true;
    while (!loop->stopping) {
        event_base_loop(loop->events, EVLOOP_ONCE | (loop->task_count > 0 ? EVLOOP_NONBLOCK : 0));
        run_tasks(loop);
    }
    if (loop->finishes_tasks)
        run_tasks(loop);
    if (loop->last)
        loop->last(loop->last_context);
    loop->running = false;
    current_loop = NULL;
}

static void *run_thread(void *loop)
{
    loop_run(loop);
    return NULL;
}

bool loop_start(struct loop *loop, const char *thread_name)
{
    ASSERT(!loop->has_thread);
    loop->has_thread = thread_start(&loop->thread, thread_name, run_thread, loop);
    return loop->has_thread;
}

bool loop_is_accessible(const struct loop *loop)
{
    return loop == current_loop || !loop->running;
}

int64_t loop_cpu_microseconds(const struct loop *loop)
{
    clockid_t clock;
    bool runs = loop->has_thread && pthread_getcpuclockid(loop->thread, &clock) == 0;
    return runs ? clock_read_microseconds(clock) : 0;
}

void loop_stop(struct loop *loop)
{
    loop->stopping = true;
    eventfd_write(loop->wakeup_fd, 1);
    if (loop->has_thread)
        pthread_join(loop->thread, NULL);
    loop->has_thread = false;
}

void loop_stop_after(struct loop *loop, void (*last)(void *context), void *context)
{
    loop->finishes_tasks = true;
    loop->last = last;
    loop->last_context = context;
    loop_stop(loop);
}

/* Tasks. */

void task_init(struct task *task, struct loop *loop, void (*run)(struct task *task))
{
    *task = (struct task){.run = run, .loop = loop};
}

void task_post(struct task *task)
{
    struct loop *loop = task->loop;
    bool first = false;
    mutex_lock(&loop->lock);
    if (!task->queued) {
        task->queued = true;
        TAILQ_INSERT_TAIL(&loop->tasks, task, link);
        first = loop->task_count++ == 0;
    }
    mutex_unlock(&loop->lock);
    /* The loop checks its queue before it sleeps, so only the first task needs to wake it. */
    if (first && loop != current_loop)
        eventfd_write(loop->wakeup_fd, 1);
}

void task_cancel(struct task *task)
{
    if (!task->queued)
        return;
    ASSERT_ON_LOOP(task->loop);
    mutex_lock(&task->loop->lock);
    unqueue(task->loop, task);
    mutex_unlock(&task->loop->lock);
}

/* Timers. */

static void arm(struct timer *timer, int64_t now)
{
    int64_t delay = timer->due - now;
    struct timeval interval = {.tv_sec = delay / SECOND, .tv_usec = delay % SECOND * 1000};
    timer->armed = timer->due;
    event_add(&timer->event, &interval);
}

static void check_timer(evutil_socket_t fd UNUSED, short what UNUSED, void *context)
{
    struct timer *timer = context;
    int64_t now = clock_steady();
    timer->armed = 0;
    if (timer->due > now) {
        arm(timer, now);
    } else if (timer_is_set(timer)) {
        timer_stop(timer);
        timer->expire(timer);
    }
}

void timer_init(struct timer *timer, struct loop *loop, void (*expire)(struct timer *timer))
{
    timer->expire = expire;
    timer->loop = loop;
    timer->due = timer->armed = 0;
    event_assign(&timer->event, loop->events, -1, 0, check_timer, timer);
}

void timer_set(struct timer *timer, int64_t delay)
{
    ASSERT_ON_LOOP(timer->loop);
    int64_t now = clock_steady();
    timer->due = now + delay;
    if (timer->armed == 0 || timer->due < timer->armed)
        arm(timer, now);
}

void timer_destroy(struct timer *timer)
{
    if (timer->armed == 0)
        return;
    ASSERT_ON_LOOP(timer->loop);
    event_del(&timer->event);
}

/* Waiting for another thread's loop. */

static void wait_through_signals(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0)
        continue;
}

static void report_reached(struct task *task)
{
    sem_post(&CONTAINER_OF(task, struct pause, task)->reached);
}

void loop_await_tasks(struct loop *loop)
{
    if (!loop->has_thread)
        return;
    struct pause marker;
    pause_init(&marker, loop, NULL);
    marker.task.run = report_reached; /* so that the loop goes straight on */
    pause_request(&marker);
    pause_await(&marker);
}

static void block_loop(struct task *task)
{
    struct pause *pause = CONTAINER_OF(task, struct pause, task);
    if (pause->prepare)
        pause->prepare(pause);
    task->loop->running = false;
    report_reached(task);
    wait_through_signals(&pause->ended);
    task->loop->running = true;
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
    ASSERT(pause->task.loop != current_loop);
    wait_through_signals(&pause->reached);
}

void pause_end(struct pause *pause)
{
    sem_post(&pause->ended);
}
