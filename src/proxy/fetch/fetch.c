#include "proxy/fetch/fetch.h"

#include <stdlib.h>

#include "base/assert.h"
#include "base/clock.h"
#include "base/log.h"
#include "http/upgrade.h"
#include "proxy/buffering_budget.h"
#include "proxy/fetch/fill.h"
#include "proxy/fetch/upstream_headers.h"
#include "proxy/fetch/upstream_selection.h"
#include "proxy/purge/invalidation.h"
#include "rules/location.h"
#include "rules/partial.h"
#include "rules/resume.h"
#include "rules/validation.h"
#include "site/nodes.h"
#include "store/purges/stamp.h"

/* How long a shared stream waits for its slowest reader while others are ready for more. */
#define SLOW_READER_TIMEOUT (2 * SECOND)

/* How often a fetch that waits for another node checks that the node still answers heartbeats. */
#define PEER_CHECK_INTERVAL (SECOND / 4)

static const struct local_response too_many_fetches = LOCAL_RESPONSE_INIT(
    503, "too-many-fetches", "The site has its share of max_fetches under way.");

static const struct {
    enum counter requests, failures, bytes;
} counters_by_kind[] = {
    [UPSTREAM_PEER] = {COUNTER_NODE_REQUESTS, COUNTER_NODE_FAILURES, COUNTER_NODE_BYTES},
    [UPSTREAM_MOVE_SOURCE] = {COUNTER_NODE_REQUESTS, COUNTER_NODE_FAILURES, COUNTER_NODE_BYTES},
    [UPSTREAM_PARENT] = {COUNTER_PARENT_REQUESTS, COUNTER_PARENT_FAILURES, COUNTER_PARENT_BYTES},
    [UPSTREAM_ORIGIN] = {COUNTER_ORIGIN_REQUESTS, COUNTER_ORIGIN_FAILURES, COUNTER_ORIGIN_BYTES},
};

enum fetch_state {
    FETCH_QUEUED,
    FETCH_REQUESTING,
    FETCH_REPEATING, /* a 304 named another version; the request goes again, unconditionally */
    FETCH_RECEIVING,
    FETCH_FAILING, /* it failed inside a transfer's callback, and ends on the next turn */
    FETCH_ENDED,
};

struct fetch {
    atomic_uint references; /* one is its own, until it ends */
    struct body *body;
    atomic_bool has_result;
    struct fetch_result result; /* constant once `has_result` is set */

    /* The rest belongs to the fetch's worker. */
    enum fetch_state state;
    enum fetch_kind kind;
    bool conditional;
    int64_t requested_at; /* clock_steady_microseconds */
    int64_t last_read;    /* clock_steady, when its body was last seen to have a client */
    struct request_context ctx;
    struct buffer request_storage;
    struct buffer key_storage; /* the key, then the variant */
    struct fill fill;
    struct fetch_slot slot;
    struct upstream_request *upstream;
    struct raw_connection *raw_connection; /* from a 101 until the exchange takes it */
    struct body_reader upload;
    struct buffer interim;
    const struct local_response *failure; /* with FETCH_FAILING */
    struct task run;
    struct timer slow_reader_timer;
    struct timer peer_check;
    LIST_ENTRY(fetch) link;
};

static const struct upstream_attempt *current_attempt(const struct fetch *fetch)
{
    return upstream_request_attempt(fetch->upstream);
}

/* Ending. */

void fetch_release(struct fetch *fetch)
{
    if (!fetch)
        return;
    unsigned before = fetch->references--;
    ASSERT(before > 0);
    if (before > 1)
        return;
    ASSERT(fetch->state == FETCH_ENDED && !fetch->fill.entry.shard);
    raw_connection_close(fetch->raw_connection);
    fetch_result_free(&fetch->result);
    body_release(fetch->body);
    buffer_free(&fetch->request_storage);
    buffer_free(&fetch->key_storage);
    buffer_free(&fetch->interim);
    free(fetch);
}

static void end(struct fetch *fetch, const struct local_response *error)
{
    ASSERT(fetch->state != FETCH_ENDED);
    ASSERT(error || fetch->has_result);
    fetch->state = FETCH_ENDED;
    bool storable = !error && !current_attempt(fetch)->suspect;
    upstream_request_destroy(fetch->upstream);
    fetch_slot_release(&fetch->slot);
    body_detach(&fetch->upload);
    if (!fetch->has_result) {
        fetch->result.error = error;
        fetch->has_result = true;
    }
    body_end(fetch->body, error ? BODY_CUT : BODY_WHOLE);
    fill_end(&fetch->fill, storable);

    object_release(fetch->fill.stale);
    task_cancel(&fetch->run);
    timer_destroy(&fetch->slow_reader_timer);
    timer_destroy(&fetch->peer_check);
    context_release(&fetch->ctx);
    LIST_REMOVE(fetch, link);
    fetch_release(fetch);
}

void fetch_cancel_all(struct proxy_worker *worker)
{
    while (!LIST_EMPTY(&worker->fetches))
        end(LIST_FIRST(&worker->fetches), &origin_unreachable);
}

/* Logs at most a line a second for each site, or a dead origin would flood the log. */
static void log_failure(const struct fetch *fetch, const struct endpoint *endpoint,
                        const struct local_response *error, const char *cause)
{
    if (holdoff_try(&fetch->ctx.route->tenant->failure_log, SECOND))
        log_line("site %s: %s from %s: %s", fetch->ctx.route->site->name, error->detail,
                 endpoint ? endpoint->label : "its origin", cause);
}

static void on_attempt_failed(void *context, const struct upstream *upstream,
                              const struct endpoint *endpoint, const struct local_response *error,
                              const char *cause)
{
    struct fetch *fetch = context;
    struct overloads *overloads = &context_proxy(&fetch->ctx)->overloads;
    if (error == &origin_busy)
        overload_count(overloads, OVERLOAD_ORIGIN_BUSY);
    else if (error == &out_of_descriptors)
        overload_count(overloads, OVERLOAD_DESCRIPTORS);
    if (endpoint)
        context_count(&fetch->ctx, counters_by_kind[upstream->kind].failures, 1);
    log_failure(fetch, endpoint, error, cause);
}

/* Fails from within a transfer's callback, where the transfer may not be destroyed. */
static void fail_soon(struct fetch *fetch, const struct local_response *error, const char *cause)
{
    const struct upstream_attempt *attempt = current_attempt(fetch);
    on_attempt_failed(fetch, attempt->upstream, attempt->endpoint, error, cause);
    fetch->state = FETCH_FAILING;
    fetch->failure = error;
    task_post(&fetch->run);
}

/* The response's head. */

static void rewrite_locations(const struct fetch *fetch, struct response *response,
                              struct buffer *storage)
{
    const struct site *site = fetch->ctx.route->site;
    struct span url = span_of(current_attempt(fetch)->endpoint->url);
    struct origin_names names = {&site->origin.servers, site->origin.host, &site->hosts,
                                 span_skip(&url, SPAN("https:"))};
    locations_rewrite(storage, &response->fields, &fetch->ctx.request, &names);
    if (storage->length > 0)
        response->fields.text = buffer_span(storage);
}

/* If the answer to a slice's request is about the whole URL, it is stored under the URL's key. */
static void check_slice_response(struct fetch *fetch, struct response *response,
                                 struct buffer *storage)
{
    partial_promote(response, storage);
    if (status_is_unsliced(response->status)) {
        fetch->ctx.key = fetch->ctx.route->key;
        fetch->conditional = false;
        fill_move_to_url_key(&fetch->fill, response->status);
    }
}

/* Counts the response, and invalidates what an unsafe request has changed. For a forwarded
 * request, the serving node does this instead. */
static void record_response(struct fetch *fetch, const struct response *response)
{
    const struct request_context *ctx = &fetch->ctx;
    const struct upstream_attempt *attempt = current_attempt(fetch);
    if (attempt->upstream->kind != UPSTREAM_MOVE_SOURCE)
        latencies_add(&context_counts(ctx)->latencies[HISTOGRAM_ORIGIN],
                      clock_steady_microseconds() - fetch->requested_at);
    if (!site_is_placed_here(context_config(ctx), ctx->route->site))
        ctx->route->tenant->last_failover_fetch = clock_steady();
    if (!method_is_safe(ctx->request.method) && response->status < 400)
        invalidate_after(ctx, &response->fields, attempt->endpoint);
}

/* Completes the result, and starts storing the response if it may be. False if memory ran out. */
static bool build_result(struct fetch *fetch, const struct response *response)
{
    struct fetch_result *result = &fetch->result;
    enum method method = fetch->ctx.request.method;
    result->response_time = clock_cache();
    result->origin_status = response->status;
    result->forwarded = current_attempt(fetch)->upstream->kind == UPSTREAM_PEER;
    if (!result->forwarded)
        record_response(fetch, response);

    bool has_body = method != METHOD_HEAD && status_has_body(response->status);
    body_expect_length(fetch->body, has_body ? response->length : 0);
    bool built = fetch->conditional && response->status == 304
                     ? fetch_result_from_304(result, &fetch->ctx, response, fetch->fill.stale)
                     : fetch_result_from_response(result, &fetch->ctx, response, fetch->body);
    if (!built)
        return false;
    if (response->status == 101) {
        upgrade_append_fields(&result->private_fields, &response->fields);
        fetch->raw_connection = transfer_take_raw_connection(current_attempt(fetch)->transfer);
    }

    /* This comes after the POST's own invalidation, which would otherwise cancel it. */
    if (method == METHOD_POST && fetch->kind == FETCH_PASS && !result->forwarded)
        fill_register_post(&fetch->fill, result, response);
    if (fetch->kind == FETCH_RANGE && response->status != 206 && result->refusal == REFUSAL_NONE)
        result->refusal = REFUSAL_RANGE;
    if (fetch->fill.entry.shard)
        fill_decide(&fetch->fill, result);
    else
        result->refusal = REFUSAL_METHOD;
    if (!fill_is_storing(&fetch->fill))
        body_stream(fetch->body);
    return true;
}

static void handle_final_head(struct fetch *fetch, struct response response)
{
    struct buffer rewritten = {0};
    struct buffer promoted = {0};
    if (current_attempt(fetch)->upstream->kind == UPSTREAM_ORIGIN)
        rewrite_locations(fetch, &response, &rewritten);
    if (!rewritten.failed && context_has_slice(&fetch->ctx))
        check_slice_response(fetch, &response, &promoted);
    if (rewritten.failed || !build_result(fetch, &response)) {
        fail_soon(fetch, OUT_OF_MEMORY, "Memory ran out.");
    } else {
        fetch->state = FETCH_RECEIVING;
        fetch->has_result = true;
        fetch->last_read = clock_steady();
        body_wake_readers(fetch->body);
        task_post(&fetch->run); /* in case nobody is left to read it */
    }
    buffer_free(&rewritten);
    buffer_free(&promoted);
}

static void relay_interim(struct fetch *fetch, const struct response *response)
{
    status_line_append(&fetch->interim, response->status, response->reason);
    fields_copy(&fetch->interim, response->fields.text,
                HOP_BY_HOP_FIELDS | FIELD_BIT(CONTENT_LENGTH));
    buffer_append(&fetch->interim, SPAN("\r\n"));
    body_wake_readers(fetch->body);
}

static void on_head(void *context, const struct response *response)
{
    struct fetch *fetch = context;
    ASSERT(fetch->state == FETCH_REQUESTING);
    bool about_stale =
        response->status == 304 && fetch_kind_is_whole(fetch->kind) && fetch->fill.stale;
    struct fields stored = about_stale ? object_fields(fetch->fill.stale) : (struct fields){0};
    if (status_is_interim(response->status))
        relay_interim(fetch, response);
    else if (about_stale && !fetch->conditional)
        fail_soon(fetch, &origin_malformed, "It answered 304 to a request with no conditions.");
    else if (about_stale && !freshen_applies(&stored, &response->fields))
        fetch->state = FETCH_REPEATING;
    else
        handle_final_head(fetch, *response);
}

/* The response's body. */

/* A body of unknown length may never end, so it is not stored for long with nobody reading it. */
static bool is_unread_too_long(struct fetch *fetch)
{
    if (body_progress(fetch->body).length != LENGTH_UNKNOWN)
        return false;
    int64_t now = clock_steady();
    if (body_client_count(fetch->body) > 0)
        fetch->last_read = now;
    return now - fetch->last_read > fetch->ctx.route->site->origin.read_timeout;
}

/* A shared stream gets no larger buffer, since it drops a slow reader instead. */
static bool has_room(struct fetch *fetch)
{
    if (!body_is_backed_up(fetch->body))
        return true;
    bool is_shared = fetch->result.shared && body_client_count(fetch->body) > 1;
    return !fill_is_storing(&fetch->fill) && !is_shared &&
           buffering_make_room(fetch->ctx.worker, fetch->body,
                               fetch->ctx.route->policy->response_buffer);
}

static bool on_data(void *context, struct span bytes)
{
    struct fetch *fetch = context;
    if (fetch->state != FETCH_RECEIVING)
        return false;
    context_count(&fetch->ctx, counters_by_kind[current_attempt(fetch)->upstream->kind].bytes,
                  bytes.length);
    if (timer_is_set(&fetch->peer_check))
        timer_set(&fetch->peer_check, PEER_CHECK_INTERVAL);
    bool was_storing = fill_is_storing(&fetch->fill);
    fill_grow(&fetch->fill, bytes.length);
    if (was_storing && (!fill_is_storing(&fetch->fill) || is_unread_too_long(fetch)))
        task_post(&fetch->run);
    if (!body_append(fetch->body, bytes))
        fail_soon(fetch, OUT_OF_MEMORY, "Memory ran out.");
    if (has_room(fetch))
        return true;
    if (fetch->result.shared && !timer_is_set(&fetch->slow_reader_timer))
        timer_set(&fetch->slow_reader_timer, SLOW_READER_TIMEOUT);
    return false;
}

/* Whether a client that is dropped from the stream is certain to get the rest: the body cannot
 * outgrow its limit on disk, and the origin can supply it again if the disk fails. */
static bool can_resume(const struct object *object)
{
    struct fields fields = object_fields(object);
    return object_progress(object).length != LENGTH_UNKNOWN && resume_has_validator(&fields);
}

/* A lone client that holds up only the disk writer is dropped only if that cannot harm it. */
static void on_slow_reader(struct timer *timer)
{
    struct fetch *fetch = CONTAINER_OF(timer, struct fetch, slow_reader_timer);
    const struct store_writer *writer = &fetch->fill.writer;
    if (!writer->streams || body_client_count(fetch->body) > 1 || can_resume(writer->object))
        body_drop_slow_readers(fetch->body);
    timer_set(timer, SLOW_READER_TIMEOUT);
}

static void check_peer(struct timer *timer)
{
    struct fetch *fetch = CONTAINER_OF(timer, struct fetch, peer_check);
    const struct upstream_attempt *attempt = current_attempt(fetch);
    if (attempt->transfer && upstream_is_node(attempt->upstream->kind) &&
        !body_is_backed_up(fetch->body) &&
        context_proxy(&fetch->ctx)->peers[attempt->upstream->node].state == PEER_SILENT)
        transfer_abort(attempt->transfer, "It has stopped answering heartbeats.");
    timer_set(timer, PEER_CHECK_INTERVAL);
}

/* The request. */

static void send_request(struct fetch *fetch);

static void on_prepare(void *context, const struct upstream *upstream, bool is_retry,
                       struct buffer *fields)
{
    struct fetch *fetch = context;
    const struct request_context *ctx = &fetch->ctx;
    if (upstream_is_node(upstream->kind))
        timer_set(&fetch->peer_check, PEER_CHECK_INTERVAL);
    else
        timer_stop(&fetch->peer_check);
    upstream_headers_append(ctx, upstream, fetch_kind_is_whole(fetch->kind),
                            fetch->conditional ? fetch->fill.stale : NULL, fields);
    context_count(ctx, counters_by_kind[upstream->kind].requests, 1);
    context_count(ctx, COUNTER_RETRIES, is_retry);
    if (!fetch->has_result) {
        fetch->result.request_time = clock_cache();
        fetch->requested_at = clock_steady_microseconds();
    }
}

static enum upload_state on_upload(void *context, char *out, size_t *size)
{
    struct fetch *fetch = context;
    if (!fetch->upload.body) {
        *size = 0;
        return UPLOAD_WHOLE;
    }
    enum body_state state = body_read(&fetch->upload, out, size);
    return state == BODY_OPEN ? UPLOAD_OPEN : state == BODY_WHOLE ? UPLOAD_WHOLE : UPLOAD_CUT;
}

static void on_end(void *context, const struct local_response *error)
{
    struct fetch *fetch = context;
    if (fetch->state == FETCH_REPEATING) {
        upstream_request_destroy(fetch->upstream);
        fetch->conditional = false;
        send_request(fetch);
    } else {
        end(fetch, fetch->state == FETCH_FAILING ? fetch->failure : error);
    }
}

/* A move's source is asked only on a plain miss. Its copy is no newer than a stale one here, so it
 * cannot stand in for a revalidation. */
static enum upstream_mode upstream_mode_of(const struct fetch *fetch)
{
    if (fetch->kind == FETCH_FORWARD)
        return UPSTREAMS_PEERS_ONLY;
    return fetch_kind_is_whole(fetch->kind) && !fetch->fill.stale ? UPSTREAMS_WITH_MOVE_SOURCES
                                                                  : UPSTREAMS_USUAL;
}

/* An upload that has been buffered whole has a length, even if the client gave none. */
static int64_t upload_length(const struct fetch *fetch)
{
    const struct request_context *ctx = &fetch->ctx;
    int64_t length = fetch->upload.body ? body_progress(fetch->upload.body).length : LENGTH_UNKNOWN;
    bool buffered =
        length != LENGTH_UNKNOWN && length <= (int64_t)ctx->route->policy->request_buffer;
    return buffered ? length : ctx->request.body_length;
}

static void send_request(struct fetch *fetch)
{
    static const struct upstream_listener listener = {on_prepare, on_attempt_failed, on_upload,
                                                      on_head,    on_data,           on_end};
    const struct request *request = &fetch->ctx.request;
    struct request_line line = {
        .method = request->method,
        .method_name = request->method_name,
        .target = request->target,
        .declares_body = request->declares_body,
        .body_length = upload_length(fetch),
        .upgrades = fetch->ctx.route->action == ROUTE_UPGRADE,
    };
    struct upstream_plan plan;
    select_upstreams(&fetch->ctx, upstream_mode_of(fetch), &plan);
    fetch->state = FETCH_REQUESTING;
    fetch->upstream =
        upstream_request_start(fetch->ctx.worker->origins, &plan, &line, &listener, fetch);
    if (!fetch->upstream)
        end(fetch, OUT_OF_MEMORY);
}

/* Starting and running. */

static void begin(struct fetch *fetch)
{
    const struct request_context *ctx = &fetch->ctx;
    struct proxy *proxy = context_proxy(ctx);
    if (fetch_slot_take(&fetch->slot, &proxy->fetches, &ctx->route->tenant->fetches,
                        proxy_worker_quotas(ctx->worker)->fetches, fetch->request_storage.length)) {
        send_request(fetch);
        return;
    }
    overload_count(&proxy->overloads, OVERLOAD_FETCHES);
    log_failure(fetch, NULL, &too_many_fetches, too_many_fetches.message);
    end(fetch, &too_many_fetches);
}

/* With no client left, a fetch goes on only if it is likely to fill the cache, or must invalidate
 * it. */
static bool is_wanted(struct fetch *fetch)
{
    if (fetch->upload.body && body_progress(fetch->upload.body).state == BODY_CUT)
        return false;
    if (fetch->state == FETCH_RECEIVING)
        return fill_is_storing(&fetch->fill) ? !is_unread_too_long(fetch)
                                             : body_client_count(fetch->body) > 0;
    return fetch->kind == FETCH_SHARED || (fetch->kind == FETCH_UNSHARED && fetch->fill.stale) ||
           !method_is_safe(fetch->ctx.request.method) || body_client_count(fetch->body) > 0;
}

static void unpause(struct fetch *fetch)
{
    struct transfer *transfer = current_attempt(fetch)->transfer;
    bool receive = !body_is_backed_up(fetch->body);
    if (receive)
        timer_stop(&fetch->slow_reader_timer);
    if (transfer)
        transfer_unpause(transfer, receive);
}

/* Runs at the start, and whenever the upload or the body's readers have moved on. */
static void run(struct task *task)
{
    struct fetch *fetch = CONTAINER_OF(task, struct fetch, run);
    ASSERT(fetch->state != FETCH_ENDED);
    if (fetch->state == FETCH_FAILING)
        end(fetch, fetch->failure);
    else if (!is_wanted(fetch))
        end(fetch, &origin_unreachable);
    else if (fetch->state == FETCH_QUEUED)
        begin(fetch);
    else
        unpause(fetch);
}

static bool copy_context(struct fetch *fetch, const struct fetch_params *params)
{
    struct request_context *ctx = &fetch->ctx;
    buffer_reserve(&fetch->key_storage, params->ctx->key.text.length + params->variant.length);
    if (!context_copy(ctx, params->ctx, &fetch->request_storage, &fetch->key_storage))
        return false;
    buffer_append(&fetch->key_storage, params->variant);
    if (fetch_kind_is_whole(params->kind)) {
        ctx->request.method = METHOD_GET;
        ctx->request.method_name = SPAN("GET");
        ctx->request.declares_body = false;
    } else {
        ctx->request.ignores_accept_encoding = false;
    }
    return true;
}

struct fetch *fetch_start(const struct fetch_params *params, struct inflight_shard *shard)
{
    ASSERT(shard || !fetch_kind_is_whole(params->kind));
    struct proxy_worker *worker = params->ctx->worker;
    struct fetch *fetch = calloc(1, sizeof *fetch);
    if (!fetch)
        return NULL;
    fetch->references = 1;
    task_init(&fetch->run, worker->loop, run);
    fetch->body = body_create(&fetch->run);
    if (!fetch->body || !copy_context(fetch, params)) {
        fetch->state = FETCH_ENDED;
        fetch_release(fetch);
        return NULL;
    }
    struct request_context *ctx = &fetch->ctx;
    LIST_INSERT_HEAD(&worker->fetches, fetch, link);
    timer_init(&fetch->slow_reader_timer, worker->loop, on_slow_reader);
    timer_init(&fetch->peer_check, worker->loop, check_peer);
    fetch->kind = params->kind;
    fetch->result.fetch_stamp = stamp_now();
    fetch->conditional = fetch_kind_is_whole(params->kind) && params->stale &&
                         params->stale->freshness.has_validator;
    fetch->fill.ctx = ctx;
    fetch->fill.stale = params->stale ? object_retain(params->stale) : NULL;
    if (shard)
        fill_register(&fetch->fill, shard,
                      span_after(buffer_span(&fetch->key_storage), ctx->key.text.length),
                      params->kind == FETCH_SHARED);
    if (params->upload)
        body_attach(params->upload, &fetch->upload, &fetch->run);
    task_post(&fetch->run);
    return fetch;
}

/* For exchanges. */

struct fetch *fetch_join(struct inflight_entry *entry)
{
    struct fetch *fetch = CONTAINER_OF(entry, struct fetch, fill.entry);
    /* The compressor lists entries too, under keys that no request has. */
    ASSERT(fetch->fill.ctx == &fetch->ctx);
    fetch->fill.joined++;
    return fetch;
}

void fetch_attach_reader(struct fetch *fetch, struct body_reader *reader, struct task *wake)
{
    unsigned before = fetch->references++;
    ASSERT(before > 0);
    body_attach(fetch->body, reader, wake);
}

const struct fetch_result *fetch_get_result(const struct fetch *fetch)
{
    return fetch->has_result ? &fetch->result : NULL;
}

struct raw_connection *fetch_take_raw_connection(struct fetch *fetch)
{
    ASSERT_ON_LOOP(fetch->run.loop);
    struct raw_connection *connection = fetch->raw_connection;
    fetch->raw_connection = NULL;
    return connection;
}

void fetch_take_interim(struct fetch *fetch, struct buffer *out)
{
    ASSERT_ON_LOOP(fetch->run.loop);
    if (out && !fetch->interim.failed)
        buffer_append(out, buffer_span(&fetch->interim));
    buffer_clear(&fetch->interim);
}
