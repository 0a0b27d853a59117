#include "proxy/fetch/fetch.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "proxy/buffering.h"
#include "proxy/fetch/dialogue.h"
#include "rules/partial.h"
#include "store/disk/pending_write.h"
#include "store/purges/stamp.h"

/* How long a shared stream waits for its slowest reader while others are ready for more. */
#define LAGGARD_PATIENCE (2 * SECOND)

/* How often a node that has a request is checked for having fallen silent. */
#define PEER_CHECK_INTERVAL (SECOND / 4)

static const struct {
    enum counter requests, failures, bytes;
} counters_by_role[] = {
    [UPSTREAM_PEER] = {COUNTER_NODE_REQUESTS, COUNTER_NODE_FAILURES, COUNTER_NODE_BYTES},
    [UPSTREAM_MOVE_SOURCE] = {COUNTER_NODE_REQUESTS, COUNTER_NODE_FAILURES, COUNTER_NODE_BYTES},
    [UPSTREAM_PARENT] = {COUNTER_PARENT_REQUESTS, COUNTER_PARENT_FAILURES, COUNTER_PARENT_BYTES},
    [UPSTREAM_ORIGIN] = {COUNTER_ORIGIN_REQUESTS, COUNTER_ORIGIN_FAILURES, COUNTER_ORIGIN_BYTES},
};

void fetch_release(struct fetch *fetch)
{
    if (!fetch || --fetch->references > 0)
        return;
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
    fetch->state = FETCH_ENDED;
    bool doubtful = fetch->upstream_request && upstream_request_is_suspect(fetch->upstream_request);
    upstream_request_destroy(fetch->upstream_request);
    fetch_slot_release(&fetch->fetch_slot);
    body_detach(&fetch->upload);
    if (!fetch->answered) {
        fetch->result.error = error;
        fetch->answered = true;
    }
    body_end(fetch->body, error ? BODY_CUT : BODY_WHOLE);
    fill_end(&fetch->fill, !error && !doubtful);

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

/* At most a line a second for each site, or a dead origin would flood the log. */
static void complain(const struct fetch *fetch, const struct endpoint *endpoint,
                     const struct local_response *error, const char *cause)
{
    overload_count_error(&context_proxy(&fetch->ctx)->overloads, error);
    int64_t now = clock_steady() / SECOND;
    if (atomic_exchange(&fetch->ctx.route->tenant->last_origin_warning, now) != now)
        log_line("site %s: %s from %s: %s", fetch->ctx.route->site->name, error->detail,
                 endpoint ? endpoint->label : "its origin", cause);
}

static void on_attempt_failed(void *context, const struct upstream *upstream,
                              const struct endpoint *endpoint, const struct local_response *error,
                              const char *cause)
{
    struct fetch *fetch = context;
    if (endpoint)
        context_count(&fetch->ctx, counters_by_role[upstream->kind].failures, 1);
    complain(fetch, endpoint, error, cause);
}

static void fail_soon(struct fetch *fetch, const struct local_response *error, const char *cause)
{
    on_attempt_failed(fetch, upstream_request_upstream(fetch->upstream_request),
                      upstream_request_endpoint(fetch->upstream_request), error, cause);
    fetch->state = FETCH_FAILING;
    fetch->failure = error;
    task_post(&fetch->run);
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

static void relay_interim(struct fetch *fetch, const struct response *response)
{
    status_line_append(&fetch->interim, response->status, response->reason);
    fields_copy(&fetch->interim, response->fields.text,
                HOP_BY_HOP_FIELDS | FIELD_BIT(CONTENT_LENGTH));
    buffer_append(&fetch->interim, SPAN("\r\n"));
    body_wake_readers(fetch->body);
}

static void publish(struct fetch *fetch)
{
    fetch->state = FETCH_RECEIVING;
    fetch->answered = true;
    fetch->last_read = clock_steady();
    body_wake_readers(fetch->body);
    task_post(&fetch->run); /* in case nobody is left to read it */
}

static void on_head(void *context, const struct response *response)
{
    struct fetch *fetch = context;
    if (status_is_interim(response->status))
        relay_interim(fetch, response);
    else if (dialogue_is_unasked(fetch, response->status))
        fail_soon(fetch, &origin_malformed, "It answered 304 to a request with no conditions.");
    else if (dialogue_renews_other(fetch, response))
        fetch->state = FETCH_ASKING_AGAIN;
    else if (dialogue_take_head(fetch, response))
        publish(fetch);
    else
        fail_soon(fetch, OUT_OF_MEMORY, "Memory ran out.");
}

static size_t count_clients(const struct fetch *fetch)
{
    size_t readers = body_reader_count(fetch->body);
    return readers - MIN(readers, (size_t)fetch->fill.store_writer.streams); /* one is the disk's */
}

/* A body of unknown length may never end, so it is not stored for long with nobody reading it. */
static bool is_unread_too_long(struct fetch *fetch)
{
    if (body_progress(fetch->body).length != LENGTH_UNKNOWN)
        return false;
    int64_t now = clock_steady();
    if (count_clients(fetch) > 0)
        fetch->last_read = now;
    return now - fetch->last_read > fetch->ctx.route->site->origin.read_timeout;
}

/* A shared stream is not buffered, since it goes on without a reader that is slow. */
static bool has_room(struct fetch *fetch)
{
    if (!body_is_backed_up(fetch->body))
        return true;
    bool is_shared = fetch->result.shared && count_clients(fetch) > 1;
    return !fetch->fill.store_writer.object && !is_shared &&
           buffering_make_room(fetch->ctx.worker, fetch->body,
                               fetch->ctx.route->policy->response_buffer);
}

static bool on_data(void *context, struct span bytes)
{
    struct fetch *fetch = context;
    if (fetch->state != FETCH_RECEIVING)
        return false;
    context_count(&fetch->ctx,
                  counters_by_role[upstream_request_upstream(fetch->upstream_request)->kind].bytes,
                  bytes.length);
    if (timer_is_set(&fetch->peer_check))
        timer_set(&fetch->peer_check, PEER_CHECK_INTERVAL);
    bool was_storing = fetch->fill.store_writer.object;
    fill_grow(&fetch->fill, bytes.length);
    if (was_storing && (!fetch->fill.store_writer.object || is_unread_too_long(fetch)))
        task_post(&fetch->run);
    if (!body_append(fetch->body, bytes))
        fail_soon(fetch, OUT_OF_MEMORY, "Memory ran out.");
    if (has_room(fetch))
        return true;
    if (fetch->result.shared && !timer_is_set(&fetch->slow_reader_timer))
        timer_set(&fetch->slow_reader_timer, LAGGARD_PATIENCE);
    return false;
}

static void ask(struct fetch *fetch);

static void on_end(void *context, const struct local_response *error)
{
    struct fetch *fetch = context;
    if (fetch->state == FETCH_FAILING) {
        end(fetch, fetch->failure);
    } else if (fetch->state == FETCH_ASKING_AGAIN) {
        upstream_request_destroy(fetch->upstream_request);
        fetch->conditional = false;
        ask(fetch);
    } else {
        end(fetch, error);
    }
}

static void on_prepare(void *context, const struct upstream *upstream, bool again,
                       struct buffer *fields)
{
    struct fetch *fetch = context;
    const struct request_context *ctx = &fetch->ctx;
    if (upstream_is_peer(upstream->kind))
        timer_set(&fetch->peer_check, PEER_CHECK_INTERVAL);
    else
        timer_stop(&fetch->peer_check);
    dialogue_append_fields(fetch, upstream, fields);
    context_count(ctx, counters_by_role[upstream->kind].requests, 1);
    context_count(ctx, COUNTER_RETRIES, again);
    if (!fetch->answered) {
        fetch->result.request_time = clock_cache();
        fetch->asked = clock_steady_microseconds();
    }
}

/* A donor's copy is no newer than a stale one here, and cannot stand in for a validation. */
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

static void ask(struct fetch *fetch)
{
    static const struct upstream_request_listener listener = {
        on_prepare, on_attempt_failed, on_upload, on_head, on_data, on_end};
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
    fetch->state = FETCH_ASKING;
    fetch->upstream_request =
        upstream_request_start(fetch->ctx.worker->origins, &plan, &line, &listener, fetch);
    if (!fetch->upstream_request)
        end(fetch, OUT_OF_MEMORY);
}

static void begin(struct fetch *fetch)
{
    const struct request_context *ctx = &fetch->ctx;
    if (fetch_slot_take(&fetch->fetch_slot, &context_proxy(ctx)->fetches,
                        &ctx->route->tenant->fetches, proxy_worker_quotas(ctx->worker)->fetches,
                        fetch->request_storage.length)) {
        ask(fetch);
        return;
    }
    complain(fetch, NULL, &too_many_fetches, too_many_fetches.message);
    end(fetch, &too_many_fetches);
}

/* With no reader left, a fetch is still of use if it is likely to fill the store, or must
 * invalidate it. */
static bool is_wanted(struct fetch *fetch)
{
    if (fetch->upload.body && body_progress(fetch->upload.body).state == BODY_CUT)
        return false;
    if (fetch->state == FETCH_RECEIVING)
        return fetch->fill.store_writer.object ? !is_unread_too_long(fetch)
                                               : count_clients(fetch) > 0;
    return fetch->kind == FETCH_SHARED || (fetch->kind == FETCH_UNSHARED && fetch->fill.stale) ||
           !method_is_safe(fetch->ctx.request.method) || count_clients(fetch) > 0;
}

static void resume(struct fetch *fetch)
{
    bool receive = !body_is_backed_up(fetch->body);
    if (receive)
        timer_stop(&fetch->slow_reader_timer);
    upstream_request_unpause(fetch->upstream_request, receive);
}

/* Runs at the start, and whenever the upload or the body's readers have news. */
static void run(struct task *task)
{
    struct fetch *fetch = CONTAINER_OF(task, struct fetch, run);
    if (fetch->state == FETCH_FAILING)
        end(fetch, fetch->failure);
    else if (!is_wanted(fetch))
        end(fetch, &origin_unreachable);
    else if (fetch->state != FETCH_QUEUED)
        resume(fetch);
    else
        begin(fetch);
}

/* Whether a client loses nothing by turning to the disk: the body will not outgrow its limit, and
 * should the disk fail, the rest can be had from the origin. */
static bool is_safe_to_leave(const struct object *stream)
{
    struct fields fields = object_fields(stream);
    return object_progress(stream).length != LENGTH_UNKNOWN && partials_combine(&fields, &fields);
}

static void on_patience_spent(struct timer *timer)
{
    struct fetch *fetch = CONTAINER_OF(timer, struct fetch, slow_reader_timer);
    const struct store_writer *store_writer = &fetch->fill.store_writer;
    if (!store_writer->streams || stream_has_company(fetch->body) ||
        is_safe_to_leave(store_writer->object))
        body_drop_slow_readers(fetch->body);
    timer_set(timer, LAGGARD_PATIENCE);
}

static void check_peer(struct timer *timer)
{
    struct fetch *fetch = CONTAINER_OF(timer, struct fetch, peer_check);
    const struct upstream *upstream = upstream_request_upstream(fetch->upstream_request);
    if (upstream_is_peer(upstream->kind) && !body_is_backed_up(fetch->body) &&
        context_proxy(&fetch->ctx)->peers[upstream->node].state == PEER_SILENT)
        upstream_request_abort_attempt(fetch->upstream_request,
                                       "It has stopped answering heartbeats.");
    timer_set(timer, PEER_CHECK_INTERVAL);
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
    struct proxy_worker *worker = params->ctx->worker;
    struct fetch *fetch = calloc(1, sizeof *fetch);
    if (!fetch)
        return NULL;
    fetch->references = 1;
    task_init(&fetch->run, worker->loop, run);
    fetch->body = body_create(&fetch->run);
    if (!fetch->body || !copy_context(fetch, params)) {
        fetch_release(fetch);
        return NULL;
    }
    struct request_context *ctx = &fetch->ctx;
    LIST_INSERT_HEAD(&worker->fetches, fetch, link);
    timer_init(&fetch->slow_reader_timer, worker->loop, on_patience_spent);
    timer_init(&fetch->peer_check, worker->loop, check_peer);
    fetch->kind = params->kind;
    fetch->fetch_stamp = stamp_now();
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

struct fetch *fetch_join(struct inflight_entry *inflight_entry)
{
    struct fetch *fetch = CONTAINER_OF(inflight_entry, struct fetch, fill.inflight_entry);
    fetch->fill.followers++;
    return fetch;
}

void fetch_attach_reader(struct fetch *fetch, struct body_reader *reader, struct task *wake)
{
    fetch->references++;
    body_attach(fetch->body, reader, wake);
}

const struct fetch_result *fetch_get_result(const struct fetch *fetch)
{
    return fetch->answered ? &fetch->result : NULL;
}

struct raw_connection *fetch_take_raw_connection(struct fetch *fetch)
{
    struct raw_connection *raw_connection = fetch->raw_connection;
    fetch->raw_connection = NULL;
    return raw_connection;
}

void fetch_take_interim(struct fetch *fetch, struct buffer *out)
{
    if (out && !fetch->interim.failed)
        buffer_append(out, buffer_span(&fetch->interim));
    buffer_clear(&fetch->interim);
}
