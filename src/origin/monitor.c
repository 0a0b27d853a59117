#include "origin/monitor.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/mutex.h"
#include "origin/pool/private.h"
#include "origin/probe.h"

struct pool_watch {
    struct monitor *monitor;
    struct pool *pool;
    struct task tend;
    struct timer timer;
    LIST_ENTRY(pool_watch) link;
};

struct monitor {
    struct loop *loop;
    struct probes probes;
    pthread_mutex_t lock;
    LIST_HEAD(, pool_watch) watches;
};

/* Its pool no longer points to it. */
static void watch_destroy(struct pool_watch *watch)
{
    mutex_lock(&watch->monitor->lock);
    LIST_REMOVE(watch, link);
    mutex_unlock(&watch->monitor->lock);
    task_cancel(&watch->tend);
    timer_destroy(&watch->timer);
    pool_release(watch->pool);
    free(watch);
}

static int64_t start_what_is_due(struct pool_watch *watch, int64_t now)
{
    struct pool *pool = watch->pool;
    int64_t next = pool_refresh_dns(pool, now);
    FOR_EACH_ENDPOINT (pool, server, slot) {
        int64_t due = probes_start(&watch->monitor->probes, pool, *slot, now);
        next = MIN(next, due);
    }
    return next;
}

static void tend(struct task *task)
{
    struct pool_watch *watch = CONTAINER_OF(task, struct pool_watch, tend);
    int64_t now = clock_steady();
    mutex_lock(&watch->pool->lock);
    bool ended = !watch->pool->tend;
    int64_t next = ended ? INT64_MAX : start_what_is_due(watch, now);
    mutex_unlock(&watch->pool->lock);
    if (ended)
        watch_destroy(watch);
    else if (next != INT64_MAX)
        timer_set(&watch->timer, next - now);
}

static void on_timer(struct timer *timer)
{
    tend(&CONTAINER_OF(timer, struct pool_watch, timer)->tend);
}

bool monitor_watch(struct monitor *monitor, struct watched_pool *watched)
{
    struct pool *pool = watched->pool;
    struct pool_watch *watch = watched->watch = pool ? malloc(sizeof *watch) : NULL;
    if (!watch)
        return !pool;
    *watch = (struct pool_watch){.monitor = monitor, .pool = pool_retain(pool)};
    task_init(&watch->tend, monitor->loop, tend);
    timer_init(&watch->timer, monitor->loop, on_timer);
    mutex_lock(&monitor->lock);
    LIST_INSERT_HEAD(&monitor->watches, watch, link);
    mutex_unlock(&monitor->lock);

    mutex_lock(&pool->lock);
    pool->tend = &watch->tend;
    pool_wake_monitor(pool);
    mutex_unlock(&pool->lock);
    return true;
}

static void watch_end(struct pool_watch *watch)
{
    /* The monitor may drop the watch's reference as soon as the lock is free. */
    struct pool *pool = pool_retain(watch->pool);
    mutex_lock(&pool->lock);
    pool_wake_monitor(pool);
    pool->tend = NULL;
    mutex_unlock(&pool->lock);
    pool_release(pool);
}

void monitor_unwatch(struct watched_pool *watched)
{
    if (watched->watch)
        watch_end(watched->watch);
    watched->watch = NULL;
}

struct monitor *monitor_create(void)
{
    struct monitor *monitor = malloc(sizeof *monitor);
    if (!monitor)
        return NULL;
    *monitor = (struct monitor){.loop = loop_create(), .lock = PTHREAD_MUTEX_INITIALIZER};
    if (monitor->loop && probes_init(&monitor->probes, monitor->loop) &&
        loop_start(monitor->loop, "monitor"))
        return monitor;
    monitor_destroy(monitor);
    return NULL;
}

void monitor_destroy(struct monitor *monitor)
{
    if (!monitor)
        return;
    if (monitor->loop)
        loop_stop(monitor->loop);
    probes_free(&monitor->probes);
    for (struct pool_watch *watch = LIST_FIRST(&monitor->watches), *next; watch; watch = next) {
        next = LIST_NEXT(watch, link);
        watch_end(watch);
        watch_destroy(watch);
    }
    loop_destroy(monitor->loop);
    free(monitor);
}
