#include "origin/pool_monitor.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "origin/client/transfer.h"

/* How often the queues of purges for parents are looked at, and a failed PURGE is repeated. */
#define PURGE_INTERVAL SECOND

struct probe;
typedef void probe_callback(struct probe *probe, struct transfer_result result);

/* A request of the monitor's own: a health check, or a PURGE for a parent. */
struct probe {
    struct pool *pool;
    struct endpoint *endpoint;
    struct transfer *transfer;
    int status; /* 0 until there is a response */
    probe_callback *finish;
    struct timer deadline;
    LIST_ENTRY(probe) link;
};

struct pool_watch {
    struct monitor *monitor;
    struct pool *pool;
    struct task task;
    struct timer timer;
    int64_t next_due; /* or INT64_MAX */
};

struct monitor {
    struct loop *loop;
    struct origin_client *client;
    LIST_HEAD(, probe) probes;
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

static void on_end(void *context, struct transfer_result result)
{
    struct probe *probe = context;
    probe->finish(probe, result);
    pool_wake_monitor(probe->pool);
    probe_destroy(probe);
}

static void on_deadline(struct timer *timer)
{
    on_end(CONTAINER_OF(timer, struct probe, deadline),
           (struct transfer_result){&origin_timeout, .cause = "It did not answer in time."});
}

static bool probe_start(struct pool_watch *watch, struct transfer_params params, int64_t timeout,
                        probe_callback *finish)
{
    static const struct transfer_listener listener = {NULL, on_rewind, on_head, on_data, on_end};
    struct probe *probe = malloc(sizeof *probe);
    if (!probe)
        return false;
    *probe = (struct probe){pool_retain(watch->pool), endpoint_retain(params.endpoint),
                            .finish = finish};
    LIST_INSERT_HEAD(&watch->monitor->probes, probe, link);
    timer_init(&probe->deadline, watch->monitor->loop, on_deadline);
    timer_set(&probe->deadline, timeout);
    params.connect = &pool_settings(watch->pool)->connect;
    if ((probe->transfer = transfer_start(watch->monitor->client, &params, &listener, probe)))
        return true;
    probe_destroy(probe);
    return false;
}

static void finish_check(struct probe *probe, struct transfer_result result)
{
    const struct local_response *error = result.error;
    char text[300];
    if (probe->status >= 400) {
        error = LOCAL_RESPONSE(503, "health-check", "The origin server failed its health check.");
        (void)snprintf(text, sizeof text, "health_path gave status %d.", probe->status);
    } else if (error) {
        (void)snprintf(text, sizeof text, "health_path failed: %s", result.cause);
    }
    ASSERT(probe->endpoint->checking);
    probe->endpoint->checking = false;
    endpoint_note_check(probe->endpoint, error, text);
}

/* Returns when the next check is due. */
static int64_t check_if_due(struct pool_watch *watch, struct endpoint *endpoint, int64_t now)
{
    const struct pool_settings *settings = pool_settings(watch->pool);
    /* A reload may have shortened the interval. */
    endpoint->check_due = MIN(endpoint->check_due, now + settings->check_interval);
    if (!endpoint->checking && endpoint->check_due <= now) {
        /* Without libcurl an odd header does not fail the check, and the connection is new. A kept
         * one would not show that the server still accepts connections. */
        struct transfer_params params = {.endpoint = endpoint,
                                         .line = {.method = METHOD_GET,
                                                  .method_name = SPAN("GET"),
                                                  .target = span_of(settings->check_target)},
                                         .fields = span_of(settings->check_fields),
                                         .bypasses_curl = true};
        endpoint->checking = probe_start(watch, params, settings->check_timeout, finish_check);
        endpoint->check_due = now + settings->check_interval;
    }
    return endpoint->check_due > now ? endpoint->check_due : now + settings->check_interval;
}

static void finish_purge(struct probe *probe, struct transfer_result result UNUSED)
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

static void purge_if_due(struct pool_watch *watch, struct endpoint *endpoint)
{
    const struct parent_purge *purge = parent_purges_first(&endpoint->purges);
    if (purge && !endpoint->purging && !holdoff_is_active(&endpoint->purge_holdoff)) {
        struct transfer_params params = {
            .endpoint = endpoint,
            .line = {.method = METHOD_PURGE, .method_name = SPAN("PURGE"), .target = purge->target},
            .fields = purge->fields};
        endpoint->purging = probe_start(
            watch, params, pool_settings(watch->pool)->connect.read_timeout, finish_purge);
    }
}

/* Watches. */

static void start_probes(void *context, const char *url UNUSED, struct endpoint *endpoint,
                         const char *problem UNUSED)
{
    struct pool_watch *watch = context;
    if (!endpoint)
        return;
    int64_t now = clock_steady();
    if (pool_settings(watch->pool)->check_target) {
        int64_t due = check_if_due(watch, endpoint, now);
        watch->next_due = MIN(watch->next_due, due);
    }
    /* Polling finds a purge that was queued through the unwatched pool of an old generation. */
    if (pool_settings(watch->pool)->rule == POOL_HASHED) {
        purge_if_due(watch, endpoint);
        watch->next_due = MIN(watch->next_due, now + PURGE_INTERVAL);
    }
}

static void run_watch(struct task *task)
{
    struct pool_watch *watch = CONTAINER_OF(task, struct pool_watch, task);
    if (!pool_is_monitored(watch->pool)) {
        task_cancel(&watch->task);
        timer_destroy(&watch->timer);
        pool_release(watch->pool);
        free(watch);
        return;
    }
    int64_t now = clock_steady();
    watch->next_due = pool_refresh_dns(watch->pool, now);
    pool_each(watch->pool, start_probes, watch);
    if (watch->next_due != INT64_MAX)
        timer_set(&watch->timer, watch->next_due - now);
}

static void on_timer(struct timer *timer)
{
    run_watch(&CONTAINER_OF(timer, struct pool_watch, timer)->task);
}

bool monitor_watch(struct monitor *monitor, struct pool *pool)
{
    struct pool_watch *watch = pool ? malloc(sizeof *watch) : NULL;
    if (!watch)
        return !pool;
    *watch = (struct pool_watch){.monitor = monitor, .pool = pool_retain(pool)};
    task_init(&watch->task, monitor->loop, run_watch);
    timer_init(&watch->timer, monitor->loop, on_timer);
    pool_set_monitor(pool, &watch->task);
    return true;
}

void monitor_unwatch(struct pool *pool)
{
    if (pool)
        pool_set_monitor(pool, NULL);
}

struct monitor *monitor_create(void)
{
    struct monitor *monitor = malloc(sizeof *monitor);
    if (!monitor)
        return NULL;
    *monitor = (struct monitor){.loop = loop_create()};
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
        loop_stop_after(monitor->loop, NULL, NULL); /* the last watches free themselves */
    for (struct probe *probe = LIST_FIRST(&monitor->probes), *next; probe; probe = next) {
        next = LIST_NEXT(probe, link);
        probe_destroy(probe);
    }
    origin_client_destroy(monitor->client);
    loop_destroy(monitor->loop);
    free(monitor);
}
