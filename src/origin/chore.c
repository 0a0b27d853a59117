#include "origin/chore.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "origin/pool_private.h"

#define NOTICE_GAP SECOND

struct chore {
    struct pool *pool;
    struct endpoint *endpoint;
    struct transfer *transfer;
    int status; /* 0 until there is a response */
    void (*finish)(struct chore *chore, const struct fault *fault, const char *cause);
    struct timer deadline;
    LIST_ENTRY(chore) link;
};

static void chore_destroy(struct chore *chore)
{
    LIST_REMOVE(chore, link);
    transfer_destroy(chore->transfer);
    timer_destroy(&chore->deadline);
    endpoint_release(chore->endpoint);
    pool_release(chore->pool);
    free(chore);
}

static const struct fault *on_head(void *context, const struct response *response)
{
    struct chore *chore = context;
    if (response->status >= 200)
        chore->status = response->status;
    return NULL;
}

static bool on_data(void *context UNUSED, struct span bytes UNUSED)
{
    return true;
}

static void on_end(void *context, const struct fault *fault, const char *cause)
{
    struct chore *chore = context;
    chore->finish(chore, fault, cause);
    pthread_mutex_lock(&chore->pool->lock);
    pool_wake_monitor(chore->pool);
    pthread_mutex_unlock(&chore->pool->lock);
    chore_destroy(chore);
}

static void on_deadline(struct timer *timer)
{
    on_end(CONTAINER_OF(timer, struct chore, deadline), &origin_timeout,
           "It did not answer in time.");
}

/* Starts a copy of `plan`, and returns whether it could. */
static bool start(struct chores *chores, const struct chore *plan, struct transfer_order order,
                  int64_t timeout)
{
    static const struct transfer_listener listener = {NULL, on_head, on_data, on_end};
    struct chore *chore = malloc(sizeof *chore);
    if (!chore)
        return false;
    *chore = *plan;
    order.endpoint = endpoint_retain(chore->endpoint);
    order.reach = &pool_retain(chore->pool)->settings.reach;
    LIST_INSERT_HEAD(&chores->list, chore, link);
    timer_init(&chore->deadline, chores->loop, on_deadline);
    timer_set(&chore->deadline, timeout);
    if ((chore->transfer = transfer_start(chores->client, &order, &listener, chore)))
        return true;
    chore_destroy(chore);
    return false;
}

static void finish_check(struct chore *chore, const struct fault *fault, const char *cause)
{
    char text[300];
    if (chore->status >= 400) {
        fault = FAULT(503, "health-check", "The origin server failed its health check.");
        (void)snprintf(text, sizeof text, "health_path gave status %d.", chore->status);
    } else if (fault) {
        (void)snprintf(text, sizeof text, "health_path failed: %s", cause);
    }
    chore->endpoint->checking = false;
    endpoint_note_check(chore->endpoint, fault, text);
}

static int64_t check(struct chores *chores, struct pool *pool, struct endpoint *endpoint,
                     int64_t now)
{
    const struct pool_settings *settings = &pool->settings;
    /* A reload may have shortened the interval. */
    endpoint->check_due = MIN(endpoint->check_due, now + settings->check_interval);
    if (!endpoint->checking && endpoint->check_due <= now) {
        struct chore plan = {.pool = pool, .endpoint = endpoint, .finish = finish_check};
        struct transfer_order order = {.message = {.method = METHOD_GET,
                                                   .method_name = SPAN("GET"),
                                                   .target = span_of(settings->check_target)},
                                       .fields = span_of(settings->check_fields)};
        endpoint->checking = start(chores, &plan, order, settings->check_timeout);
        endpoint->check_due = now + settings->check_interval;
    }
    return endpoint->check_due > now ? endpoint->check_due : now + settings->check_interval;
}

static void finish_notice(struct chore *chore, const struct fault *fault UNUSED,
                          const char *cause UNUSED)
{
    struct endpoint *endpoint = chore->endpoint;
    endpoint->notifying = false;
    if (chore->status == 0 || chore->status == 503) {
        endpoint->notice_due = clock_steady() + NOTICE_GAP;
        return;
    }
    /* Some caches say 404 or 412 when they had no copy. */
    bool refused = chore->status >= 300 && chore->status != 404 && chore->status != 412;
    if (refused && !endpoint->refused_notice)
        log_line("%s answers PURGE with %d, and may keep copies that have changed: see purge_from",
                 endpoint->title, chore->status);
    endpoint->refused_notice = refused;
    notices_remove_first(&endpoint->notices);
}

static int64_t notify(struct chores *chores, struct pool *pool, struct endpoint *endpoint,
                      int64_t now)
{
    const struct notice *notice = notices_first(&endpoint->notices);
    if (notice && !endpoint->notifying && endpoint->notice_due <= now) {
        struct chore plan = {.pool = pool, .endpoint = endpoint, .finish = finish_notice};
        struct transfer_order order = {.message = {.method = METHOD_PURGE,
                                                   .method_name = SPAN("PURGE"),
                                                   .target = notice->target},
                                       .fields = notice->fields};
        endpoint->notifying = start(chores, &plan, order, pool->settings.reach.read_timeout);
    }
    /* A request from before a reload adds its notice through a pool that nobody watches. */
    return now + NOTICE_GAP;
}

int64_t chores_start(struct chores *chores, struct pool *pool, struct endpoint *endpoint,
                     int64_t now)
{
    int64_t next = INT64_MAX;
    if (pool->settings.check_target)
        next = check(chores, pool, endpoint, now);
    else
        endpoint_forget_checks(endpoint);
    if (pool->settings.rule == POOL_HASHED) {
        int64_t due = notify(chores, pool, endpoint, now);
        next = MIN(next, due);
    }
    return next;
}

bool chores_init(struct chores *chores, struct loop *loop)
{
    *chores = (struct chores){.loop = loop, .client = origin_client_create(loop)};
    return chores->client != NULL;
}

void chores_free(struct chores *chores)
{
    for (struct chore *chore = LIST_FIRST(&chores->list), *next; chore; chore = next) {
        next = LIST_NEXT(chore, link);
        chore_destroy(chore);
    }
    origin_client_destroy(chores->client);
}
