/* The exchange's state machine: what starts it, what moves it on, and how its reply is finished. */
#include <stdlib.h>

#include "base/assert.h"
#include "base/clock.h"
#include "origin/upstream_request.h"
#include "proxy/exchange/private.h"
#include "proxy/fetch/upstream_selection.h"
#include "proxy/purge/purge.h"
#include "store/disk/async_load.h"

const size_t exchange_size = sizeof(struct exchange);

/* Starting. */

void exchange_clear(struct exchange *exchange, struct task *wake)
{
    memset(exchange, 0, offsetof(struct exchange, reply));
    reply_init(&exchange->reply);
    exchange->wake = wake;
    exchange->storage.text = BUFFER_IN(exchange->text_storage);
    exchange->matcher = (struct vary_matcher){.request = &exchange->ctx.request,
                                              .variant = BUFFER_IN(exchange->variant_storage)};
    exchange->started_precisely = clock_cache_microseconds();
    exchange->started = exchange->started_precisely / 1000;
}

struct exchange *exchange_init(void *memory, struct proxy_worker *worker, struct task *wake)
{
    struct exchange *exchange = memory;
    ASSERT_ON_LOOP(worker->loop);
    exchange_clear(exchange, wake);
    context_init(&exchange->ctx, worker);
    return exchange;
}

struct request *exchange_request(struct exchange *exchange)
{
    return &exchange->ctx.request;
}

static void start_cached(struct exchange *exchange)
{
    if (exchange->ctx.route->serving_peers)
        exchange->ctx.forward_to = peers_serving(&exchange->ctx);
    if (!exchange->ctx.forward_to)
        look_up(exchange, exchange->started);
    else if (!start_fetch_in(exchange, FETCH_FORWARD, NULL))
        reply_locally(exchange, OUT_OF_MEMORY);
}

void pass_upstream(struct exchange *exchange)
{
    exchange->ctx.forward_to = peers_serving(&exchange->ctx);
    if (!start_fetch_in(exchange, exchange->ctx.route->bypass ? FETCH_BYPASS : FETCH_PASS, NULL))
        reply_locally(exchange, OUT_OF_MEMORY);
}

static void start_pass(struct exchange *exchange)
{
    bool retrieves = method_retrieves(exchange->ctx.request.method);
    exchange->status.forward = retrieves ? FORWARD_BYPASS : FORWARD_METHOD;
    exchange->status.detail = retrieves ? exchange->ctx.route->bypass : NULL;
    if (!upload_start_buffering(exchange))
        pass_upstream(exchange);
}

static void start_purge(struct exchange *exchange)
{
    const struct request_context *ctx = &exchange->ctx;
    struct purge_target target = {&context_proxy(ctx)->purge_bus, ctx->route->site,
                                  ctx->route->tenant};
    const struct local_response *error = purge_by_request(&target, &ctx->request);
    if (error && !purge_is_warning(error)) {
        reply_locally(exchange, error);
        return;
    }
    exchange->purge_warning = error;
    purge_bus_await(target.purge_bus, &exchange->purge_waiter, exchange->wake);
}

void exchange_start(struct exchange *exchange)
{
    struct local_response local;
    if (pipeline_run(&exchange->ctx, &exchange->storage, &local) &&
        exchange->ctx.request.body_length != 0 && !upload_open(exchange)) {
        reply_locally(exchange, OUT_OF_MEMORY);
        return;
    }
    switch (exchange->ctx.route->action) {
    case ROUTE_LOCAL:
        reply_locally(exchange, &local);
        break;
    case ROUTE_CACHE:
    case ROUTE_CACHE_ONLY:
        start_cached(exchange);
        break;
    case ROUTE_PASS:
    case ROUTE_UPGRADE:
        start_pass(exchange);
        break;
    case ROUTE_PURGE:
        start_purge(exchange);
        break;
    }
}

void exchange_fail(struct exchange *exchange, const struct local_response *error)
{
    exchange_end_upload(exchange, BODY_CUT);
    if (!exchange_has_head(exchange))
        reply_locally(exchange, error);
    else if (!exchange_is_error(exchange))
        exchange->state = EXCHANGE_BROKEN;
}

/* Waiting. */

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

static void take_timeout(struct exchange *exchange)
{
    if (exchange->state == EXCHANGE_BUFFERING)
        upload_stop_buffering(exchange);
    else if (exchange->fetch && !exchange->started_fetch && !fetch_get_result(exchange->fetch))
        stop_waiting(exchange, clock_cache());
}

/* During an upgrade of the server, the client's next request will go to the new process, which must
 * know by then what this request has invalidated. */
static bool awaits_new_process(struct exchange *exchange)
{
    struct purge_bus *bus = &context_proxy(&exchange->ctx)->purge_bus;
    if (!bus->retired || method_is_safe(exchange->ctx.request.method))
        return false;
    if (!exchange->purge_waiter.purge_bus)
        purge_bus_await(bus, &exchange->purge_waiter, exchange->wake);
    return !purge_waiter_is_finished(&exchange->purge_waiter);
}

/* One result may lead to another fetch, which may have its result already. */
static void take_fetch_results(struct exchange *exchange, struct buffer *interim)
{
    while (exchange->fetch) {
        struct fetch *fetch = exchange->fetch;
        ASSERT(exchange->state == EXCHANGE_WAITING || exchange_has_head(exchange));
        if (exchange->started_fetch && exchange->state == EXCHANGE_WAITING)
            fetch_take_interim(fetch, interim);
        const struct fetch_result *result = fetch_get_result(fetch);
        if (!result || awaits_new_process(exchange))
            return;
        exchange->fetch = NULL;
        if (result->origin_status == 101)
            exchange->tunnel.origin = fetch_take_raw_connection(fetch);
        if (exchange->state == EXCHANGE_WAITING)
            take_fetch_result(exchange, result);
        else
            take_resumed_result(exchange, result);
        fetch_release(fetch);
    }
}

bool exchange_advance(struct exchange *exchange, struct buffer *interim)
{
    ASSERT_ON_LOOP(exchange->ctx.worker->loop);
    DEBUG_ASSERT(exchange->state != EXCHANGE_TUNNELLING);
    if (exchange->ctx.route->action == ROUTE_PURGE &&
        purge_waiter_is_finished(&exchange->purge_waiter))
        reply_locally(exchange, purge_response(&exchange->purge_waiter, exchange->purge_warning));
    if (exchange->timed_out)
        take_timeout(exchange);
    if (exchange->state == EXCHANGE_LOADING && exchange->load->done)
        look_up(exchange, clock_cache());
    if (exchange->state == EXCHANGE_PREPARING)
        prepare_reply(exchange);
    if (exchange->state == EXCHANGE_REPLYING && exchange->reply.reader.dropped &&
        !reply_resume_from_disk(&exchange->reply))
        start_resuming(exchange);
    take_fetch_results(exchange, interim);
    return exchange_has_head(exchange);
}

/* Making the reply's head. */

static void add_proxy_headers(struct exchange *exchange)
{
    const struct route *route = exchange->ctx.route;
    struct span node = span_of(context_proxy(&exchange->ctx)->node);
    struct buffer *extra = &exchange->reply.extra;
    buffer_append(extra, SPAN("Via: 1.1 "));
    buffer_append(extra, node);
    buffer_append(extra, SPAN("\r\n"));
    /* The serving node has added its Cache-Status and applied the rules, so that a cluster acts as
     * one cache. */
    if (exchange->status.result == RESULT_FORWARDED)
        return;
    cache_status_append(extra, node, &exchange->status);
    if (route->policy && header_rules_exist(&route->policy->response_rules))
        reply_apply_rules(&exchange->reply, &route->policy->response_rules);
}

void finish_headers(struct exchange *exchange)
{
    DEBUG_ASSERT(!exchange_has_head(exchange));
    switch (exchange->ctx.route->role) {
    case ROLE_CLIENT:
    case ROLE_WARMING:
    case ROLE_PEER:
        add_proxy_headers(exchange);
        if (exchange->ctx.route->tenant)
            cache_status_count(&exchange->status, context_counts(&exchange->ctx),
                               exchange->reply.status,
                               clock_cache_microseconds() - exchange->started_precisely);
        break;
    case ROLE_PEER_COPY: /* the other node stores the object, so it goes as it is */
        if (exchange->status.result == RESULT_HIT)
            buffer_append(&exchange->reply.extra, STORED_COPY_FIELD);
        break;
    case ROLE_SUBREQUEST:
        break;
    }
    release_cached(exchange);
    release_load(exchange);
    exchange->state = reply_failed(&exchange->reply) ? EXCHANGE_BROKEN : EXCHANGE_REPLYING;
}

void reply_locally(struct exchange *exchange, const struct local_response *response)
{
    exchange->status =
        (struct cache_status){.result = response->status < 400 ? RESULT_LOCAL : RESULT_ERROR,
                              .forward = exchange->status.forward,
                              .detail = response->detail};
    reply_local(&exchange->reply, &exchange->ctx.request, response, clock_wall());
    release_fetch(exchange);
    purge_waiter_cancel(&exchange->purge_waiter);
    finish_headers(exchange);
}

static enum range_result apply_conditions(struct exchange *exchange)
{
    const struct request_context *ctx = &exchange->ctx;
    if (ctx->route->role == ROLE_SUBREQUEST) /* its parent selects the bytes */
        return REPLY_READY;
    if (context_has_slice(ctx) && exchange->reply.source_status == 206)
        return slice_reader_start(exchange);
    /* A slice that cannot be joined to others is no answer to a request for the whole. */
    if (exchange->slices.given_up && exchange->reply.source_status == 206 &&
        !fields_have(&ctx->request.fields, FIELD_RANGE))
        return REPLY_NEEDS_FETCH;
    if (ctx->route->policy->compress && ctx->route->action == ROUTE_CACHE &&
        !compressed_lookup(exchange))
        return REPLY_PENDING;
    return reply_apply_conditions(&exchange->reply, &ctx->request);
}

/* Asks the origin for just the client's range, which must not replace the stored object. */
static void fetch_range(struct exchange *exchange)
{
    reply_drop_object(&exchange->reply);
    buffer_clear(&exchange->reply.extra);
    release_cached(exchange);
    exchange->status = (struct cache_status){.forward = exchange->status.forward};
    if (!start_fetch(exchange, FETCH_RANGE))
        reply_locally(exchange, OUT_OF_MEMORY);
}

void prepare_reply(struct exchange *exchange)
{
    DEBUG_ASSERT(exchange->reply.object && !exchange->fetch);
    exchange->state = EXCHANGE_PREPARING;
    enum range_result result = apply_conditions(exchange);
    if (result == REPLY_READY)
        finish_headers(exchange);
    else if (result == REPLY_NEEDS_LENGTH && !exchange->timed_out)
        limit_waiting(exchange);
    else if (result != REPLY_PENDING)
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
    exchange->body_was_stored = true;
    reply_take_object(&exchange->reply, exchange->cached, exchange->wake);
    exchange->cached = NULL;
    append_age(exchange, now);
    prepare_reply(exchange);
}

/* Sending the reply. */

bool exchange_has_head(const struct exchange *exchange)
{
    return exchange->state >= EXCHANGE_REPLYING;
}

struct reply_head exchange_take_head(struct exchange *exchange)
{
    struct reply *reply = &exchange->reply;
    DEBUG_ASSERT(exchange_has_head(exchange));
    if (reply->has_length && reply->length != LENGTH_UNKNOWN) {
        buffer_append(&reply->extra, SPAN("Content-Length: "));
        buffer_append_number(&reply->extra, reply->length);
        buffer_append(&reply->extra, SPAN("\r\n"));
    }
    reply->extra.failed = reply_failed(reply);
    return (struct reply_head){reply->head, &reply->extra, reply->length, reply->has_body};
}

enum body_state exchange_peek(struct exchange *exchange, struct view *view)
{
    if (exchange->state == EXCHANGE_REPLYING)
        return exchange->slices.reader ? slice_reader_peek(exchange, view)
                                       : reply_peek(&exchange->reply, view);
    view_set(view, SPAN(""));
    return exchange->state == EXCHANGE_BROKEN ? BODY_CUT : BODY_OPEN;
}

void exchange_consume(struct exchange *exchange, size_t count)
{
    reply_consume(&exchange->reply, count);
}

bool exchange_is_error(const struct exchange *exchange)
{
    return exchange->status.result == RESULT_ERROR;
}

bool exchange_is_broken(const struct exchange *exchange)
{
    return exchange->state == EXCHANGE_BROKEN;
}

bool exchange_is_endless(const struct exchange *exchange)
{
    return exchange_has_head(exchange) && reply_is_endless(&exchange->reply);
}

/* Tunnels. */

struct raw_connection *exchange_tunnel(const struct exchange *exchange)
{
    return exchange->tunnel.origin;
}

int64_t exchange_begin_tunnel(struct exchange *exchange)
{
    const struct site *site = exchange->ctx.route->site;
    int64_t timeout = site->tunnel_timeout;
    ASSERT(exchange->ctx.route->action == ROUTE_UPGRADE && exchange->tunnel.origin);
    exchange->state = EXCHANGE_TUNNELLING;
    /* Without the memory for its site's name, the tunnel keeps its configuration alive instead. */
    if ((exchange->tunnel.site_name = strdup(site->name))) {
        reply_free(&exchange->reply);
        context_suspend(&exchange->ctx);
    }
    return timeout;
}

void exchange_end_tunnel(struct exchange *exchange, uint64_t bytes_sent, bool complete)
{
    ASSERT(exchange->state == EXCHANGE_TUNNELLING);
    if (exchange->tunnel.site_name)
        context_resume(&exchange->ctx, exchange->tunnel.site_name);
    free(exchange->tunnel.site_name);
    exchange->reply.sent = bytes_sent;
    exchange_end(exchange, complete);
}

/* Ending. */

/* Done at the end, when even a body of unknown length has a size. */
static void add_to_sample(const struct exchange *exchange)
{
    const struct request_context *ctx = &exchange->ctx;
    const struct object *object = exchange->reply.object;
    if (!object || ctx->route->action == ROUTE_CACHE_ONLY ||
        !cache_status_is_cacheable(&exchange->status))
        return;
    struct key_sample_slot *slot = key_sample_count(&ctx->route->tenant->sample, ctx->key.hash);
    if (!slot || (slot->size != 0 && exchange->status.result == RESULT_HIT))
        return;
    struct body_progress body = object_progress(object);
    uint64_t length = body.length == LENGTH_UNKNOWN ? body.arrived : (uint64_t)body.length;
    key_sample_set_size(slot, object_footprint(object) + (object->body ? length : 0));
}

void exchange_end(struct exchange *exchange, bool complete)
{
    struct request_context *ctx = &exchange->ctx;
    DEBUG_ASSERT(ctx->generation_ref);
    if (key_sample_is_eligible(ctx->key.hash))
        add_to_sample(exchange);
    if (exchange->slices.reader)
        slice_reader_end(exchange);
    if (context_config(ctx)->server.access_log.target != LOG_TARGET_OFF &&
        ctx->route->role != ROLE_SUBREQUEST)
        access_log_write(exchange, complete);
    if (ctx->route->tenant)
        context_count(ctx, COUNTER_SENT_BYTES, exchange->reply.sent);
    if (!route_uses_cache(ctx->route))
        purge_waiter_cancel(&exchange->purge_waiter);
    if (exchange->has_timer)
        timer_destroy(&exchange->timer);
    if (exchange->upload)
        exchange_end_upload(exchange, BODY_CUT);
    release_fetch(exchange);
    release_cached(exchange);
    release_load(exchange);
    if (exchange->tunnel.origin)
        raw_connection_close(exchange->tunnel.origin);
    reply_free(&exchange->reply);
    buffer_free(&exchange->storage.text);
    buffer_free(&exchange->storage.rewriting.storage);
    buffer_free(&exchange->slices.key);
    buffer_free(&exchange->compressed.head);
    buffer_free(&exchange->matcher.variant);
    context_release(ctx);
}
