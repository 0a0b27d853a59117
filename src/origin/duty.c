#include "origin/duty.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "origin/pool_private.h"

#define NOTICE_GAP SECOND

struct duty {
    struct pool *pool;
    struct endpoint *endpoint;
    struct transfer *transfer;
    int status; /* 0 until there is a response */
    void (*finish)(struct duty *duty, const struct fault *fault, const char *cause);
    struct timer deadline;
    LIST_ENTRY(duty) link;
};

static void duty_destroy(struct duty *duty)
{
    LIST_REMOVE(duty, link);
    transfer_destroy(duty->transfer);
    timer_destroy(&duty->deadline);
    endpoint_release(duty->endpoint);
    pool_release(duty->pool);
    free(duty);
}

static bool on_rewind(void *context UNUSED)
{
    return true;
}

static const struct fault *on_head(void *context, const struct response *response)
{
    struct duty *duty = context;
    if (response->status >= 200)
        duty->status = response->status;
    return NULL;
}

static bool on_data(void *context UNUSED, struct span bytes UNUSED)
{
    return true;
}

static void on_end(void *context, const struct fault *fault, const char *cause)
{
    struct duty *duty = context;
    duty->finish(duty, fault, cause);
    pthread_mutex_lock(&duty->pool->lock);
    pool_wake_monitor(duty->pool);
    pthread_mutex_unlock(&duty->pool->lock);
    duty_destroy(duty);
}

static void on_deadline(struct timer *timer)
{
    on_end(CONTAINER_OF(timer, struct duty, deadline), &origin_timeout,
           "It did not answer in time.");
}

/* Starts a copy of `plan`, and returns whether it could. */
static bool start(struct duties *duties, const struct duty *plan, struct transfer_order order,
                  int64_t timeout)
{
    static const struct transfer_listener listener = {NULL, on_rewind, on_head, on_data, on_end};
    struct duty *duty = malloc(sizeof *duty);
    if (!duty)
        return false;
    *duty = *plan;
    order.endpoint = endpoint_retain(duty->endpoint);
    pool_retain(duty->pool);
    LIST_INSERT_HEAD(&duties->list, duty, link);
    timer_init(&duty->deadline, duties->loop, on_deadline);
    timer_set(&duty->deadline, timeout);
    if ((duty->transfer = transfer_start(duties->client, &order, &listener, duty)))
        return true;
    duty_destroy(duty);
    return false;
}

static void finish_check(struct duty *duty, const struct fault *fault, const char *cause)
{
    char text[300];
    if (duty->status >= 400) {
        fault = FAULT(503, "health-check", "The origin server failed its health check.");
        (void)snprintf(text, sizeof text, "health_path gave status %d.", duty->status);
    } else if (fault) {
        (void)snprintf(text, sizeof text, "health_path failed: %s", cause);
    }
    duty->endpoint->checking = false;
    endpoint_note_check(duty->endpoint, fault, text);
}

static int64_t check(struct duties *duties, struct pool *pool, struct endpoint *endpoint,
                     int64_t now)
{
    const struct pool_settings *settings = &pool->settings;
    /* A reload may have shortened the interval. */
    endpoint->check_due = MIN(endpoint->check_due, now + settings->check_interval);
    if (!endpoint->checking && endpoint->check_due <= now) {
        struct duty plan = {.pool = pool, .endpoint = endpoint, .finish = finish_check};
        /* Bypassing libcurl's reader passes an odd header, and takes a new connection. A kept one
         * would say nothing of whether the server still accepts others. */
        struct transfer_order order = {.reach = &settings->reach,
                                       .message = {.method = METHOD_GET,
                                                   .method_name = SPAN("GET"),
                                                   .target = span_of(settings->check_target)},
                                       .fields = span_of(settings->check_fields),
                                       .bypasses_curl = true};
        endpoint->checking = start(duties, &plan, order, settings->check_timeout);
        endpoint->check_due = now + settings->check_interval;
    }
    return endpoint->check_due > now ? endpoint->check_due : now + settings->check_interval;
}

static void finish_notice(struct duty *duty, const struct fault *fault UNUSED,
                          const char *cause UNUSED)
{
    struct endpoint *endpoint = duty->endpoint;
    endpoint->notifying = false;
    if (duty->status == 0 || duty->status == 503) {
        endpoint->notice_due = clock_steady() + NOTICE_GAP;
        return;
    }
    /* Some caches say 404 or 412 when they had no copy. */
    bool refused = duty->status >= 300 && duty->status != 404 && duty->status != 412;
    if (refused && !endpoint->refused_notice)
        log_line("%s answers PURGE with %d, and may keep copies that have changed: see purge_from",
                 endpoint->title, duty->status);
    endpoint->refused_notice = refused;
    notices_remove_first(&endpoint->notices);
}

static int64_t notify(struct duties *duties, struct pool *pool, struct endpoint *endpoint,
                      int64_t now)
{
    const struct notice *notice = notices_first(&endpoint->notices);
    if (notice && !endpoint->notifying && endpoint->notice_due <= now) {
        struct duty plan = {.pool = pool, .endpoint = endpoint, .finish = finish_notice};
        struct transfer_order order = {.reach = &pool->settings.reach,
                                       .message = {.method = METHOD_PURGE,
                                                   .method_name = SPAN("PURGE"),
                                                   .target = notice->target},
                                       .fields = notice->fields};
        endpoint->notifying = start(duties, &plan, order, pool->settings.reach.read_timeout);
    }
    /* A request from before a reload adds its notice through a pool that nobody watches. */
    return now + NOTICE_GAP;
}

int64_t duties_start(struct duties *duties, struct pool *pool, struct endpoint *endpoint,
                     int64_t now)
{
    int64_t next = INT64_MAX;
    if (pool->settings.check_target)
        next = check(duties, pool, endpoint, now);
    else
        endpoint_forget_checks(endpoint);
    if (pool->settings.rule == POOL_HASHED) {
        int64_t due = notify(duties, pool, endpoint, now);
        next = MIN(next, due);
    }
    return next;
}

bool duties_init(struct duties *duties, struct loop *loop)
{
    *duties = (struct duties){.loop = loop, .client = origin_client_create(loop)};
    return duties->client != NULL;
}

void duties_free(struct duties *duties)
{
    for (struct duty *duty = LIST_FIRST(&duties->list), *next; duty; duty = next) {
        next = LIST_NEXT(duty, link);
        duty_destroy(duty);
    }
    origin_client_destroy(duties->client);
}
