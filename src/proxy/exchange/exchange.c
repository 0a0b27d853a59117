#include "proxy/exchange/exchange.h"

#include <stdlib.h>

#include "base/clock.h"
#include "origin/retry_policy.h"
#include "proxy/exchange/access_log.h"
#include "proxy/exchange/compressed_lookup.h"
#include "proxy/exchange/private.h"
#include "proxy/exchange/slice_lookup.h"
#include "proxy/exchange/slice_reader.h"
#include "proxy/purge/purge.h"
#include "proxy/request/checks.h"

static void on_timeout(struct timer *timer)
{
    struct exchange *exchange = CONTAINER_OF(timer, struct exchange, timer);
    exchange->timed_out = true;
    task_post(exchange->wake);
}

void set_exchange_timer(struct exchange *exchange, int64_t delay)
{
    if (!exchange->has_timer)
        timer_init(&exchange->timer, exchange->ctx.worker->loop, on_timeout);
    exchange->has_timer = true;
    exchange->timed_out = false;
    timer_set(&exchange->timer, delay);
}

void leave_fetch(struct exchange *exchange)
{
    fetch_release(exchange->fetch);
    exchange->fetch = NULL;
}

/* Replying. */

static void add_proxy_headers(struct exchange *exchange)
{
    struct span node = span_of(context_proxy(&exchange->ctx)->node);
    struct buffer *extra = &exchange->reply.extra;
    buffer_append(extra, SPAN("Via: 1.1 "));
    buffer_append(extra, node);
    buffer_append(extra, SPAN("\r\n"));
    /* The serving node's status and rules stand, so that a cluster acts as one cache. */
    bool is_own = exchange->status.result != RESULT_FORWARDED;
    if (is_own)
        cache_status_append(extra, node, &exchange->status);
    const struct cache_policy *policy = exchange->ctx.route->policy;
    if (is_own && policy && header_rules_exist(&policy->response_rules))
        reply_apply_rules(&exchange->reply, &policy->response_rules);
    if (exchange->ctx.route->tenant)
        cache_status_count(&exchange->status, context_counts(&exchange->ctx),
                           exchange->reply.status,
                           clock_cache_microseconds() - exchange->started_precisely);
}

void finish_headers(struct exchange *exchange)
{
    /* A copy for another node's store goes as it is, and is no client's request. */
    if (exchange->ctx.route->role == ROLE_PEER_COPY && exchange->status.result == RESULT_HIT)
        buffer_append(&exchange->reply.extra, STORED_COPY_FIELD);
    else if (exchange->ctx.route->role != ROLE_PEER_COPY &&
             exchange->ctx.route->role != ROLE_SUBREQUEST)
        add_proxy_headers(exchange);
    release_cached(exchange);
    release_load(exchange);
    exchange->state = reply_failed(&exchange->reply) ? EXCHANGE_BROKEN : EXCHANGE_REPLYING;
}

void reply_locally(struct exchange *exchange, const struct local_response *error)
{
    exchange->status =
        (struct cache_status){.result = error->status < 400 ? RESULT_LOCAL : RESULT_ERROR,
                              .forward = exchange->status.forward,
                              .detail = error->detail};
    reply_local(&exchange->reply, &exchange->ctx.request, error, clock_wall());
    leave_fetch(exchange);
    purge_waiter_cancel(&exchange->purge_waiter);
    finish_headers(exchange);
}

static enum range_result apply_conditions(struct exchange *exchange)
{
    const struct request_context *ctx = &exchange->ctx;
    if (ctx->route->role == ROLE_SUBREQUEST) /* its stitch selects the bytes */
        return REPLY_READY;
    if (context_has_slice(ctx) && exchange->reply.source_status == 206)
        return slice_reader_start(exchange);
    /* A slice that cannot be joined to others is no answer to a request for the whole. */
    if (exchange->slicing.given_up && exchange->reply.source_status == 206 &&
        !fields_have(&ctx->request.fields, FIELD_RANGE))
        return REPLY_NEEDS_FETCH;
    if (ctx->request.ignores_accept_encoding && !compressed_lookup(exchange))
        return REPLY_PENDING;
    return reply_apply_conditions(&exchange->reply, &ctx->request);
}

static void fetch_range(struct exchange *exchange)
{
    reply_drop_object(&exchange->reply);
    buffer_clear(&exchange->reply.extra);
    release_cached(exchange); /* a part replaces nothing */
    exchange->status = (struct cache_status){.forward = exchange->status.forward};
    if (!start_fetch(exchange, FETCH_RANGE))
        reply_locally(exchange, OUT_OF_MEMORY);
}

void prepare_reply(struct exchange *exchange)
{
    exchange->state = EXCHANGE_PREPARING;
    enum range_result range_result = apply_conditions(exchange);
    if (range_result == REPLY_READY)
        finish_headers(exchange);
    else if (range_result == REPLY_NEEDS_LENGTH && !exchange->timed_out)
        limit_waiting(exchange);
    else if (range_result != REPLY_PENDING)
        fetch_range(exchange);
}

void append_age(struct exchange *exchange, int64_t now)
{
    struct reply *reply = &exchange->reply;
    const struct freshness *freshness = &reply->object->freshness;
    int64_t age = MIN(freshness_age(freshness, now) / SECOND, (int64_t)SECONDS_LIMIT + 1);
    int64_t lifetime = freshness_lifetime(freshness, exchange->ctx.route->policy);
    exchange->status.ttl = lifetime / SECOND - age;
    buffer_append(&reply->extra, SPAN("Age: "));
    buffer_append_number(&reply->extra, age);
    buffer_append(&reply->extra, SPAN("\r\n"));
}

void reply_from_store(struct exchange *exchange, enum result result, const char *detail,
                      int64_t now)
{
    exchange->status.result = result;
    exchange->status.detail = detail;
    reply_take_object(&exchange->reply, exchange->cached, exchange->wake);
    exchange->cached = NULL;
    append_age(exchange, now);
    prepare_reply(exchange);
}

/* The front end's side. */

void exchange_init(struct exchange *exchange, struct proxy_worker *worker, struct task *wake)
{
    memset(exchange, 0, offsetof(struct exchange, reply));
    reply_init(&exchange->reply);
    context_init(&exchange->ctx, worker, ROLE_CLIENT);
    exchange->wake = wake;
    exchange->storage.text = BUFFER_IN(exchange->key_storage);
    exchange->matcher = (struct vary_matcher){.request = &exchange->ctx.request,
                                              .variant = BUFFER_IN(exchange->variant_storage)};
    exchange->started_precisely = clock_cache_microseconds();
    exchange->started = exchange->started_precisely / 1000;
}

static void purge(struct exchange *exchange)
{
    const struct request_context *ctx = &exchange->ctx;
    struct purge_target purge_target = {&context_proxy(ctx)->purge_bus, ctx->route->site,
                                        ctx->route->tenant};
    const struct local_response *error = purge_by_request(&purge_target, &ctx->request);
    if (error && !purge_is_warning(error)) {
        reply_locally(exchange, error);
        return;
    }
    exchange->purge_warning = error;
    purge_bus_await(purge_target.purge_bus, &exchange->purge_waiter, exchange->wake);
}

static const struct local_response *purge_answer(const struct exchange *exchange)
{
    static const struct local_response purged = LOCAL_RESPONSE_INIT(200, "purged", "Purged.");
    static const struct local_response unsaved = LOCAL_RESPONSE_INIT(
        500, "purge-unsaved", "The purge is in force, but could not be saved for after a restart.");
    static const struct local_response too_few = LOCAL_RESPONSE_INIT(
        503, "purge-unconfirmed",
        "The purge is in force here and will spread, but fewer than half of the nodes have it.");
    if (exchange->purge_waiter.wait.error != 0)
        return &unsaved;
    if (exchange->purge_waiter.too_few)
        return &too_few;
    return exchange->purge_warning ? exchange->purge_warning : &purged;
}

void pass_to_origin(struct exchange *exchange)
{
    exchange->ctx.forward_to = peers_serving(&exchange->ctx);
    if (!start_fetch_locked(exchange, exchange->fetch_kind, NULL))
        reply_locally(exchange, OUT_OF_MEMORY);
}

void exchange_start(struct exchange *exchange)
{
    const struct route *route = exchange->ctx.route;
    struct local_response local;
    if (!pipeline_run(&exchange->ctx, &exchange->storage, &local)) {
        reply_locally(exchange, &local);
    } else if (!upload_open(exchange)) {
        reply_locally(exchange, OUT_OF_MEMORY);
    } else if (route->action == ROUTE_PURGE) {
        purge(exchange);
    } else if (route->action == ROUTE_CACHE || route->action == ROUTE_CACHE_ONLY) {
        exchange->ctx.forward_to = peers_serving(&exchange->ctx);
        if (!exchange->ctx.forward_to)
            look_up(exchange, exchange->started);
        else if (!start_fetch_locked(exchange, FETCH_FORWARD, NULL))
            reply_locally(exchange, OUT_OF_MEMORY);
    } else {
        bool retrieves = method_retrieves(exchange->ctx.request.method);
        exchange->status.forward = retrieves ? FORWARD_BYPASS : FORWARD_METHOD;
        exchange->status.detail = retrieves ? route->bypass : NULL;
        exchange->fetch_kind = route->bypass ? FETCH_BYPASS : FETCH_PASS;
        if (!upload_start_buffering(exchange))
            pass_to_origin(exchange);
    }
}

static bool has_head(const struct exchange *exchange)
{
    return exchange->state >= EXCHANGE_REPLYING;
}

void exchange_fail(struct exchange *exchange, const struct local_response *error)
{
    exchange_end_upload(exchange, BODY_CUT);
    if (!has_head(exchange))
        reply_locally(exchange, error);
    else if (exchange->status.result != RESULT_ERROR)
        exchange->state = EXCHANGE_BROKEN;
}

/* The client's next request will go to the successor, which must know by then what this one
 * changed. */
static bool awaits_successor(struct exchange *exchange)
{
    struct purge_bus *purge_bus = &context_proxy(&exchange->ctx)->purge_bus;
    if (!purge_bus->retired || method_is_safe(exchange->ctx.request.method))
        return false;
    if (!exchange->purge_waiter.purge_bus)
        purge_bus_await(purge_bus, &exchange->purge_waiter, exchange->wake);
    return !purge_waiter_is_finished(&exchange->purge_waiter);
}

static void take_timeout(struct exchange *exchange)
{
    if (exchange->state == EXCHANGE_BUFFERING)
        upload_stop_buffering(exchange);
    else if (exchange->fetch && !exchange->started_fetch && !fetch_get_result(exchange->fetch))
        stop_waiting(exchange, clock_cache());
}

bool exchange_advance(struct exchange *exchange, struct buffer *interim)
{
    if (exchange->ctx.request.method == METHOD_PURGE &&
        purge_waiter_is_finished(&exchange->purge_waiter))
        reply_locally(exchange, purge_answer(exchange));
    if (exchange->timed_out)
        take_timeout(exchange);
    if (exchange->state == EXCHANGE_LOADING && exchange->load->done)
        look_up(exchange, clock_cache());
    if (exchange->state == EXCHANGE_PREPARING)
        prepare_reply(exchange);
    if (exchange->state == EXCHANGE_REPLYING && exchange->reply.reader.dropped &&
        !reply_turn_to_disk(&exchange->reply))
        start_resuming(exchange);
    while (exchange->fetch) {
        struct fetch *fetch = exchange->fetch;
        if (exchange->started_fetch && exchange->state == EXCHANGE_WAITING)
            fetch_take_interim(fetch, interim);
        const struct fetch_result *result = fetch_get_result(fetch);
        if (!result || awaits_successor(exchange))
            break;
        exchange->fetch = NULL;
        if (result->origin_status == 101)
            exchange->raw_connection = fetch_take_raw_connection(fetch);
        if (exchange->state == EXCHANGE_WAITING)
            take_fetch_result(exchange, result);
        else
            take_resumed_result(exchange, result);
        fetch_release(fetch);
    }
    return has_head(exchange);
}

enum body_state exchange_peek(struct exchange *exchange, struct view *view)
{
    if (exchange->state == EXCHANGE_REPLYING)
        return exchange->slicing.slice_reader ? slice_reader_peek(exchange, view)
                                              : reply_peek(&exchange->reply, view);
    view_set(view, SPAN(""));
    return exchange->state == EXCHANGE_BROKEN ? BODY_CUT : BODY_OPEN;
}

bool exchange_is_endless(const struct exchange *exchange)
{
    return has_head(exchange) && reply_is_endless(&exchange->reply);
}

/* At the end, when a body of unknown length has one. */
static void add_to_sample(const struct exchange *exchange)
{
    const struct request_context *ctx = &exchange->ctx;
    const struct object *object = exchange->reply.object;
    if (!ctx->route->tenant || !object || ctx->route->action == ROUTE_CACHE_ONLY ||
        !cache_status_is_cacheable(&exchange->status))
        return;
    struct key_sample_slot *slot = key_sample_count(&ctx->route->tenant->sample, ctx->key.hash);
    if (!slot || (slot->size != 0 && exchange->status.result == RESULT_HIT))
        return;
    struct body_progress body = object_progress(object);
    uint64_t length = body.length == LENGTH_UNKNOWN ? body.arrived : (uint64_t)body.length;
    key_sample_set_size(slot, object_footprint(object) + (object->body ? length : 0));
}

void exchange_suspend(struct exchange *exchange)
{
    struct request_context *ctx = &exchange->ctx;
    if (!(exchange->site_name = strdup(ctx->route->site->name)))
        return;
    reply_free(&exchange->reply);
    context_suspend(ctx);
}

static void resume(struct exchange *exchange)
{
    struct request_context *ctx = &exchange->ctx;
    context_resume(ctx, exchange->site_name);
    free(exchange->site_name);
}

void exchange_end(struct exchange *exchange, bool complete)
{
    if (exchange->site_name)
        resume(exchange);
    if (key_sample_is_eligible(exchange->ctx.key.hash))
        add_to_sample(exchange);
    if (exchange->slicing.slice_reader)
        slice_reader_end(exchange);
    if (access_log_is_on(&exchange->ctx) && exchange->ctx.route->role != ROLE_SUBREQUEST)
        access_log_write(exchange, complete);
    if (exchange->ctx.route->tenant)
        context_count(&exchange->ctx, COUNTER_SENT_BYTES, exchange->reply.sent);
    purge_waiter_cancel(&exchange->purge_waiter);
    if (exchange->has_timer)
        timer_destroy(&exchange->timer);
    exchange_end_upload(exchange, BODY_CUT);
    leave_fetch(exchange);
    release_cached(exchange);
    release_load(exchange);
    raw_connection_close(exchange->raw_connection);
    reply_free(&exchange->reply);
    buffer_free(&exchange->storage.text);
    buffer_free(&exchange->slicing.key);
    buffer_free(&exchange->storage.rewriting.storage);
    buffer_free(&exchange->compressed.head);
    buffer_free(&exchange->matcher.variant);
    context_release(&exchange->ctx);
}
