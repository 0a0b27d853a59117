#include "origin/probe.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/mutex.h"
#include "origin/client/transfer.h"
#include "origin/pool/private.h"

#define PURGE_GAP SECOND

struct probe {
    struct pool *pool;
    struct endpoint *endpoint;
    struct transfer *transfer;
    int status; /* 0 until there is a response */
    void (*finish)(struct probe *probe, const struct local_response *error, const char *cause);
    struct timer deadline;
    LIST_ENTRY(probe) link;
};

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

/* Starts a copy of `plan`, and returns whether it could. */
static bool start(struct probes *probes, const struct probe *plan, struct transfer_params params,
                  int64_t timeout)
{
    static const struct transfer_listener listener = {NULL, on_rewind, on_head, on_data, on_end};
    struct probe *probe = malloc(sizeof *probe);
    if (!probe)
        return false;
    *probe = *plan;
    params.endpoint = endpoint_retain(probe->endpoint);
    pool_retain(probe->pool);
    LIST_INSERT_HEAD(&probes->list, probe, link);
    timer_init(&probe->deadline, probes->loop, on_deadline);
    timer_set(&probe->deadline, timeout);
    if ((probe->transfer = transfer_start(probes->client, &params, &listener, probe)))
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
    probe->endpoint->checking = false;
    endpoint_note_check(probe->endpoint, error, text);
}

static int64_t check(struct probes *probes, struct pool *pool, struct endpoint *endpoint,
                     int64_t now)
{
    const struct pool_settings *settings = &pool->settings;
    /* A reload may have shortened the interval. */
    endpoint->check_due = MIN(endpoint->check_due, now + settings->check_interval);
    if (!endpoint->checking && endpoint->check_due <= now) {
        struct probe plan = {.pool = pool, .endpoint = endpoint, .finish = finish_check};
        /* Bypassing libcurl's reader passes an odd header, and takes a new connection. A kept one
         * would say nothing of whether the server still accepts others. */
        struct transfer_params params = {.connect = &settings->connect,
                                         .line = {.method = METHOD_GET,
                                                  .method_name = SPAN("GET"),
                                                  .target = span_of(settings->check_target)},
                                         .fields = span_of(settings->check_fields),
                                         .bypasses_curl = true};
        endpoint->checking = start(probes, &plan, params, settings->check_timeout);
        endpoint->check_due = now + settings->check_interval;
    }
    return endpoint->check_due > now ? endpoint->check_due : now + settings->check_interval;
}

static void finish_purge(struct probe *probe, const struct local_response *error UNUSED,
                         const char *cause UNUSED)
{
    struct endpoint *endpoint = probe->endpoint;
    endpoint->notifying = false;
    if (probe->status == 0 || probe->status == 503) {
        endpoint->purge_due = clock_steady() + PURGE_GAP;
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

static int64_t notify(struct probes *probes, struct pool *pool, struct endpoint *endpoint,
                      int64_t now)
{
    const struct parent_purge *purge = parent_purges_first(&endpoint->purges);
    if (purge && !endpoint->notifying && endpoint->purge_due <= now) {
        struct probe plan = {.pool = pool, .endpoint = endpoint, .finish = finish_purge};
        struct transfer_params params = {
            .connect = &pool->settings.connect,
            .line = {.method = METHOD_PURGE, .method_name = SPAN("PURGE"), .target = purge->target},
            .fields = purge->fields};
        endpoint->notifying = start(probes, &plan, params, pool->settings.connect.read_timeout);
    }
    /* A request from before a reload adds its notice through a pool that nobody watches. */
    return now + PURGE_GAP;
}

int64_t probes_start(struct probes *probes, struct pool *pool, struct endpoint *endpoint,
                     int64_t now)
{
    int64_t next = INT64_MAX;
    if (pool->settings.check_target)
        next = check(probes, pool, endpoint, now);
    else
        endpoint_forget_checks(endpoint);
    if (pool->settings.rule == POOL_HASHED) {
        int64_t due = notify(probes, pool, endpoint, now);
        next = MIN(next, due);
    }
    return next;
}

bool probes_init(struct probes *probes, struct loop *loop)
{
    *probes = (struct probes){.loop = loop, .client = origin_client_create(loop)};
    return probes->client != NULL;
}

void probes_free(struct probes *probes)
{
    for (struct probe *probe = LIST_FIRST(&probes->list), *next; probe; probe = next) {
        next = LIST_NEXT(probe, link);
        probe_destroy(probe);
    }
    origin_client_destroy(probes->client);
}
