#include "origin/monitor.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/mutex.h"
#include "origin/client/transfer.h"
#include "origin/pool/private.h"

/* How often the queues of purges for parents are looked at, and a failed PURGE is repeated. */
#define PURGE_INTERVAL SECOND

/* A request of the monitor's own: a health check, or a PURGE for a parent. */
struct probe {
    struct pool *pool;
    struct endpoint *endpoint;
    struct transfer *transfer;
    int status; /* 0 until there is a response */
    void (*finish)(struct probe *probe, const struct local_response *error, const char *cause);
    struct timer deadline;
    LIST_ENTRY(probe) link;
};

struct pool_watch {
    struct monitor *monitor;
    struct pool *pool;
    struct task task;
    struct timer timer;
    LIST_ENTRY(pool_watch) link;
};

struct monitor {
    struct loop *loop;
    struct origin_client *client;
    LIST_HEAD(, probe) probes;
    pthread_mutex_t lock; /* for `watches` */
    LIST_HEAD(, pool_watch) watches;
};

/* Probes. */

static void probe_destroy(struct probe *probe)
{
    LIST_REMOVE(probe, link);
    transfer_destroy(probe->transfer);
    timer_destroy(&probe->deadline);
    endpoint_release(probe->endpoint);
    pool_release(probe->pool);
    free(probe);
}

static bool on_rewind(void *context UNUSED)
{
    return true;
}

static const struct local_response *on_head(void *context, const struct response *response)
{
    struct probe *probe = context;
    if (response->status >= 200)
        probe->status = response->status;
    return NULL;
}

static bool on_data(void *context UNUSED, struct span bytes UNUSED)
{
    return true;
}

static void on_end(void *context, const struct local_response *error, const char *cause)
{
    struct probe *probe = context;
    probe->finish(probe, error, cause);
    mutex_lock(&probe->pool->lock);
    pool_wake_monitor(probe->pool);
    mutex_unlock(&probe->pool->lock);
    probe_destroy(probe);
}

static void on_deadline(struct timer *timer)
{
    on_end(CONTAINER_OF(timer, struct probe, deadline), &origin_timeout,
           "It did not answer in time.");
}

/* Starts a copy of `initial`, and returns whether it could. */
static bool probe_start(struct monitor *monitor, const struct probe *initial,
                        struct transfer_params params, int64_t timeout)
{
    static const struct transfer_listener listener = {NULL, on_rewind, on_head, on_data, on_end};
    struct probe *probe = malloc(sizeof *probe);
    if (!probe)
        return false;
    *probe = *initial;
    params.endpoint = endpoint_retain(probe->endpoint);
    pool_retain(probe->pool);
    LIST_INSERT_HEAD(&monitor->probes, probe, link);
    timer_init(&probe->deadline, monitor->loop, on_deadline);
    timer_set(&probe->deadline, timeout);
    if ((probe->transfer = transfer_start(monitor->client, &params, &listener, probe)))
        return true;
    probe_destroy(probe);
    return false;
}

static void finish_check(struct probe *probe, const struct local_response *error, const char *cause)
{
    char text[300];
    if (probe->status >= 400) {
        error = LOCAL_RESPONSE(503, "health-check", "The origin server failed its health check.");
        (void)snprintf(text, sizeof text, "health_path gave status %d.", probe->status);
    } else if (error) {
        (void)snprintf(text, sizeof text, "health_path failed: %s", cause);
    }
    ASSERT(probe->endpoint->checking);
    probe->endpoint->checking = false;
    endpoint_note_check(probe->endpoint, error, text);
}

/* Returns when the next check is due. */
static int64_t check_if_due(struct monitor *monitor, struct pool *pool, struct endpoint *endpoint,
                            int64_t now)
{
    const struct pool_settings *settings = &pool->settings;
    /* A reload may have shortened the interval. */
    endpoint->check_due = MIN(endpoint->check_due, now + settings->check_interval);
    if (!endpoint->checking && endpoint->check_due <= now) {
        struct probe initial = {.pool = pool, .endpoint = endpoint, .finish = finish_check};
        /* Without libcurl an odd header does not fail the check, and the connection is new. A kept
         * one would not show that the server still accepts connections. */
        struct transfer_params params = {.connect = &settings->connect,
                                         .line = {.method = METHOD_GET,
                                                  .method_name = SPAN("GET"),
                                                  .target = span_of(settings->check_target)},
                                         .fields = span_of(settings->check_fields),
                                         .bypasses_curl = true};
        endpoint->checking = probe_start(monitor, &initial, params, settings->check_timeout);
        endpoint->check_due = now + settings->check_interval;
    }
    return endpoint->check_due > now ? endpoint->check_due : now + settings->check_interval;
}

static void finish_purge(struct probe *probe, const struct local_response *error UNUSED,
                         const char *cause UNUSED)
{
    struct endpoint *endpoint = probe->endpoint;
    ASSERT(endpoint->purging);
    endpoint->purging = false;
    if (probe->status == 0 || probe->status == 503) {
        holdoff_set(&endpoint->purge_holdoff, PURGE_INTERVAL);
        return;
    }
    /* Some caches say 404 or 412 when they had no copy. */
    bool refused = probe->status >= 300 && probe->status != 404 && probe->status != 412;
    if (refused && !endpoint->refused_purge)
        log_line("%s answers PURGE with %d, and may keep copies that have changed: see purge_from",
                 endpoint->title, probe->status);
    endpoint->refused_purge = refused;
    parent_purges_remove_first(&endpoint->purges);
}

static void purge_if_due(struct monitor *monitor, struct pool *pool, struct endpoint *endpoint)
{
    const struct parent_purge *purge = parent_purges_first(&endpoint->purges);
    if (purge && !endpoint->purging && !holdoff_is_active(&endpoint->purge_holdoff)) {
        struct probe initial = {.pool = pool, .endpoint = endpoint, .finish = finish_purge};
        struct transfer_params params = {
            .connect = &pool->settings.connect,
            .line = {.method = METHOD_PURGE, .method_name = SPAN("PURGE"), .target = purge->target},
            .fields = purge->fields};
        endpoint->purging =
            probe_start(monitor, &initial, params, pool->settings.connect.read_timeout);
    }
}

/* Watches. */

/* The pool must no longer point to the watch. */
static void watch_destroy(struct pool_watch *watch)
{
    mutex_lock(&watch->monitor->lock);
    LIST_REMOVE(watch, link);
    mutex_unlock(&watch->monitor->lock);
    task_cancel(&watch->task);
    timer_destroy(&watch->timer);
    pool_release(watch->pool);
    free(watch);
}

/* Returns when to call again, or INT64_MAX. */
static int64_t start_what_is_due(struct monitor *monitor, struct pool *pool, int64_t now)
{
    int64_t next = pool_refresh_dns(pool, now);
    FOR_EACH_ENDPOINT (pool, server, slot) {
        if (pool->settings.check_target) {
            int64_t due = check_if_due(monitor, pool, *slot, now);
            next = MIN(next, due);
        } else {
            endpoint_forget_checks(*slot);
        }
        /* Polling finds a purge that was queued through the unwatched pool of an old generation. */
        if (pool->settings.rule == POOL_HASHED) {
            purge_if_due(monitor, pool, *slot);
            next = MIN(next, now + PURGE_INTERVAL);
        }
    }
    return next;
}

static void run_watch(struct task *task)
{
    struct pool_watch *watch = CONTAINER_OF(task, struct pool_watch, task);
    int64_t now = clock_steady();
    mutex_lock(&watch->pool->lock);
    bool ended = !watch->pool->monitor_task;
    int64_t next = ended ? INT64_MAX : start_what_is_due(watch->monitor, watch->pool, now);
    mutex_unlock(&watch->pool->lock);
    if (ended)
        watch_destroy(watch);
    else if (next != INT64_MAX)
        timer_set(&watch->timer, next - now);
}

static void on_timer(struct timer *timer)
{
    run_watch(&CONTAINER_OF(timer, struct pool_watch, timer)->task);
}

bool monitor_watch(struct monitor *monitor, struct watched_pool *watched)
{
    struct pool *pool = watched->pool;
    struct pool_watch *watch = watched->watch = pool ? malloc(sizeof *watch) : NULL;
    if (!watch)
        return !pool;
    *watch = (struct pool_watch){.monitor = monitor, .pool = pool_retain(pool)};
    task_init(&watch->task, monitor->loop, run_watch);
    timer_init(&watch->timer, monitor->loop, on_timer);
    mutex_lock(&monitor->lock);
    LIST_INSERT_HEAD(&monitor->watches, watch, link);
    mutex_unlock(&monitor->lock);

    mutex_lock(&pool->lock);
    ASSERT(!pool->monitor_task);
    pool->monitor_task = &watch->task;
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
    pool->monitor_task = NULL;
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
    if (monitor->loop && (monitor->client = origin_client_create(monitor->loop)) &&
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
    for (struct probe *probe = LIST_FIRST(&monitor->probes), *next; probe; probe = next) {
        next = LIST_NEXT(probe, link);
        probe_destroy(probe);
    }
    origin_client_destroy(monitor->client);
    for (struct pool_watch *watch = LIST_FIRST(&monitor->watches), *next; watch; watch = next) {
        next = LIST_NEXT(watch, link);
        watch_end(watch);
        watch_destroy(watch);
    }
    loop_destroy(monitor->loop);
    free(monitor);
}
