#include "proxy/fetch/fetch.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "http/upgrade.h"
#include "proxy/buffering.h"
#include "proxy/fetch/dialogue.h"
#include "rules/partial.h"
#include "store/disk/deposit.h"
#include "store/purges/stamp.h"

/* How long a shared stream waits for its slowest reader while others are ready for more. */
#define LAGGARD_PATIENCE (2 * SECOND)

/* How often a node that has a request is checked for having fallen silent. */
#define VIGIL_INTERVAL (SECOND / 4)

static const struct {
    enum counter requests, failures, bytes;
} counters_by_role[] = {
    [STAGE_NODE] = {COUNTER_NODE_REQUESTS, COUNTER_NODE_FAILURES, COUNTER_NODE_BYTES},
    [STAGE_DONOR] = {COUNTER_NODE_REQUESTS, COUNTER_NODE_FAILURES, COUNTER_NODE_BYTES},
    [STAGE_PARENT] = {COUNTER_PARENT_REQUESTS, COUNTER_PARENT_FAILURES, COUNTER_PARENT_BYTES},
    [STAGE_ORIGIN] = {COUNTER_ORIGIN_REQUESTS, COUNTER_ORIGIN_FAILURES, COUNTER_ORIGIN_BYTES},
};

void fetch_release(struct fetch *fetch)
{
    if (!fetch || --fetch->references > 0)
        return;
    channel_close(fetch->channel);
    outcome_free(&fetch->outcome);
    body_release(fetch->body);
    buffer_free(&fetch->request_storage);
    buffer_free(&fetch->key_storage);
    buffer_free(&fetch->interim);
    free(fetch);
}

static void end(struct fetch *fetch, const struct fault *fault)
{
    fetch->state = FETCH_ENDED;
    bool doubtful = fetch->dispatch && dispatch_is_doubtful(fetch->dispatch);
    dispatch_destroy(fetch->dispatch);
    seat_leave(&fetch->seat);
    body_detach(&fetch->upload);
    if (!fetch->answered) {
        fetch->outcome.fault = fault;
        fetch->answered = true;
    }
    body_end(fetch->body, fault ? BODY_CUT : BODY_WHOLE);
    fill_end(&fetch->fill, !fault && !doubtful);

    object_release(fetch->fill.stale);
    task_cancel(&fetch->attend);
    timer_destroy(&fetch->patience);
    timer_destroy(&fetch->vigil);
    lease_release(fetch->errand.lease);
    LIST_REMOVE(fetch, link);
    fetch_release(fetch);
}

void fetch_cancel(struct fetch *fetch)
{
    end(fetch, &origin_unreachable);
}

/* At most a line a second for each site, or a dead origin would flood the log. */
static void complain(const struct fetch *fetch, const struct endpoint *endpoint,
                     const struct fault *fault, const char *cause)
{
    overload_count_fault(&errand_proxy(&fetch->errand)->overloads, fault);
    int64_t now = clock_steady() / SECOND;
    if (atomic_exchange(&fetch->errand.tenant->last_complaint, now) != now)
        log_line("site %s: %s from %s: %s", fetch->errand.site->name, fault->detail,
                 endpoint ? endpoint->label : "its origin", cause);
}

static void on_setback(void *context, const struct stage *stage, const struct endpoint *endpoint,
                       const struct fault *fault, const char *cause)
{
    struct fetch *fetch = context;
    if (endpoint)
        errand_count(&fetch->errand, counters_by_role[stage->role].failures, 1);
    complain(fetch, endpoint, fault, cause);
}

static void fail_soon(struct fetch *fetch, const struct fault *fault, const char *cause)
{
    on_setback(fetch, dispatch_stage(fetch->dispatch), dispatch_endpoint(fetch->dispatch), fault,
               cause);
    fetch->state = FETCH_FAILING;
    fetch->failure = fault;
    task_post(&fetch->attend);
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
    task_post(&fetch->attend); /* in case nobody is left to read it */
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
    return readers - MIN(readers, (size_t)fetch->fill.intake.streams); /* one is the disk's */
}

/* A body of unknown length may never end, so it is not stored for long with nobody reading it. */
static bool is_unread_too_long(struct fetch *fetch)
{
    if (body_progress(fetch->body).length != LENGTH_UNKNOWN)
        return false;
    int64_t now = clock_steady();
    if (count_clients(fetch) > 0)
        fetch->last_read = now;
    return now - fetch->last_read > fetch->errand.site->origin.read_timeout;
}

/* A shared stream is not buffered, since it goes on without a reader that is slow. */
static bool has_room(struct fetch *fetch)
{
    if (!body_is_backed_up(fetch->body))
        return true;
    bool is_shared = fetch->outcome.shared && count_clients(fetch) > 1;
    return !fetch->fill.intake.object && !is_shared &&
           buffering_make_room(fetch->errand.worker, fetch->body,
                               fetch->errand.demand.policy->response_buffer);
}

static bool on_data(void *context, struct span bytes)
{
    struct fetch *fetch = context;
    if (fetch->state != FETCH_RECEIVING)
        return false;
    errand_count(&fetch->errand, counters_by_role[dispatch_stage(fetch->dispatch)->role].bytes,
                 bytes.length);
    if (timer_is_set(&fetch->vigil))
        timer_set(&fetch->vigil, VIGIL_INTERVAL);
    bool was_storing = fetch->fill.intake.object;
    fill_grow(&fetch->fill, bytes.length);
    if (was_storing && (!fetch->fill.intake.object || is_unread_too_long(fetch)))
        task_post(&fetch->attend);
    if (!body_append(fetch->body, bytes))
        fail_soon(fetch, OUT_OF_MEMORY, "Memory ran out.");
    if (has_room(fetch))
        return true;
    if (fetch->outcome.shared && !timer_is_set(&fetch->patience))
        timer_set(&fetch->patience, LAGGARD_PATIENCE);
    return false;
}

static void ask(struct fetch *fetch);

static void on_end(void *context, const struct fault *fault)
{
    struct fetch *fetch = context;
    if (fetch->state == FETCH_FAILING) {
        end(fetch, fetch->failure);
    } else if (fetch->state == FETCH_ASKING_AGAIN) {
        dispatch_destroy(fetch->dispatch);
        fetch->conditional = false;
        ask(fetch);
    } else {
        end(fetch, fault);
    }
}

static void on_prepare(void *context, const struct stage *stage, bool again, struct buffer *fields)
{
    struct fetch *fetch = context;
    const struct errand *errand = &fetch->errand;
    if (stage_role_is_node(stage->role))
        timer_set(&fetch->vigil, VIGIL_INTERVAL);
    else
        timer_stop(&fetch->vigil);
    dialogue_append_fields(fetch, stage, fields);
    errand_count(errand, counters_by_role[stage->role].requests, 1);
    errand_count(errand, COUNTER_RETRIES, again);
    if (!fetch->answered) {
        fetch->outcome.request_time = clock_cache();
        fetch->asked = clock_steady_microseconds();
    }
}

/* A donor's copy is no newer than a stale one here, and cannot stand in for a validation. */
static enum journey journey_of(const struct fetch *fetch)
{
    if (fetch->kind == FETCH_FORWARD)
        return JOURNEY_NODES_ONLY;
    return fetch_kind_is_whole(fetch->kind) && !fetch->fill.stale ? JOURNEY_FROM_DONORS
                                                                  : JOURNEY_USUAL;
}

/* An upload that has been buffered whole has a length, even if the client gave none. */
static int64_t upload_length(const struct fetch *fetch)
{
    const struct errand *errand = &fetch->errand;
    int64_t length = fetch->upload.body ? body_progress(fetch->upload.body).length : LENGTH_UNKNOWN;
    bool buffered =
        length != LENGTH_UNKNOWN && length <= (int64_t)errand->demand.policy->request_buffer;
    return buffered ? length : errand->request.body_length;
}

static void ask(struct fetch *fetch)
{
    static const struct dispatch_listener listener = {on_prepare, on_setback, on_upload,
                                                      on_head,    on_data,    on_end};
    const struct request *request = &fetch->errand.request;
    struct message message = {
        .method = request->method,
        .method_name = request->method_name,
        .target = request->target,
        .declares_body = request->declares_body,
        .body_length = upload_length(fetch),
        .upgrades = request_upgrades(request),
    };
    struct itinerary itinerary;
    upstream_plan(&fetch->errand, journey_of(fetch), &itinerary);
    fetch->state = FETCH_ASKING;
    fetch->dispatch =
        dispatch_start(fetch->errand.worker->origins, &itinerary, &message, &listener, fetch);
    if (!fetch->dispatch)
        end(fetch, OUT_OF_MEMORY);
}

static void begin(struct fetch *fetch)
{
    const struct errand *errand = &fetch->errand;
    if (seat_take(&fetch->seat, &errand_proxy(errand)->fetches, &errand->tenant->fetches,
                  proxy_worker_quotas(errand->worker)->fetches, fetch->request_storage.length)) {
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
        return fetch->fill.intake.object ? !is_unread_too_long(fetch) : count_clients(fetch) > 0;
    return fetch->kind == FETCH_SHARED || (fetch->kind == FETCH_ALONE && fetch->fill.stale) ||
           !method_is_safe(fetch->errand.request.method) || count_clients(fetch) > 0;
}

static void resume(struct fetch *fetch)
{
    bool receive = !body_is_backed_up(fetch->body);
    if (receive)
        timer_stop(&fetch->patience);
    dispatch_resume(fetch->dispatch, receive);
}

/* Runs at the start, and whenever the upload or the body's readers have news. */
static void attend(struct task *task)
{
    struct fetch *fetch = CONTAINER_OF(task, struct fetch, attend);
    if (fetch->state == FETCH_FAILING)
        end(fetch, fetch->failure);
    else if (!is_wanted(fetch))
        fetch_cancel(fetch);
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
    struct fetch *fetch = CONTAINER_OF(timer, struct fetch, patience);
    const struct intake *intake = &fetch->fill.intake;
    if (!intake->streams || stream_has_company(fetch->body) || is_safe_to_leave(intake->object))
        body_leave_laggards(fetch->body);
    timer_set(timer, LAGGARD_PATIENCE);
}

static void keep_vigil(struct timer *timer)
{
    struct fetch *fetch = CONTAINER_OF(timer, struct fetch, vigil);
    const struct stage *stage = dispatch_stage(fetch->dispatch);
    if (stage_role_is_node(stage->role) && !body_is_backed_up(fetch->body) &&
        errand_proxy(&fetch->errand)->peers[stage->node].state == PEER_SILENT)
        dispatch_abandon_try(fetch->dispatch, "It has stopped answering heartbeats.");
    timer_set(timer, VIGIL_INTERVAL);
}

static bool copy_errand(struct fetch *fetch, const struct fetch_order *order)
{
    struct errand *errand = &fetch->errand;
    *errand = *order->errand;
    buffer_append(&fetch->key_storage, errand->key.text);
    buffer_append(&fetch->key_storage, order->variant);
    errand->key.text.data = fetch->key_storage.data;
    if (!request_copy(&errand->request, &order->errand->request, &fetch->request_storage))
        return false;
    if (fetch_kind_is_whole(order->kind)) {
        errand->request.method = METHOD_GET;
        errand->request.method_name = SPAN("GET");
        errand->request.declares_body = false;
    } else {
        errand->request.hides_codings = false;
    }
    return !fetch->key_storage.failed;
}

struct fetch *fetch_start(const struct fetch_order *order, struct board *board)
{
    struct proxy_worker *worker = order->errand->worker;
    struct fetch *fetch = calloc(1, sizeof *fetch);
    if (!fetch)
        return NULL;
    fetch->references = 1;
    task_init(&fetch->attend, worker->loop, attend);
    fetch->body = body_create(&fetch->attend);
    if (!fetch->body || !copy_errand(fetch, order)) {
        fetch_release(fetch);
        return NULL;
    }
    struct errand *errand = &fetch->errand;
    lease_retain(errand->lease);
    LIST_INSERT_HEAD(&worker->fetches, fetch, link);
    timer_init(&fetch->patience, worker->loop, on_patience_spent);
    timer_init(&fetch->vigil, worker->loop, keep_vigil);
    fetch->kind = order->kind;
    fetch->begun = stamp_now();
    fetch->conditional =
        fetch_kind_is_whole(order->kind) && order->stale && order->stale->freshness.has_validator;
    fetch->fill.errand = errand;
    fetch->fill.stale = order->stale ? object_retain(order->stale) : NULL;
    if (board)
        fill_announce(&fetch->fill, board,
                      span_after(buffer_span(&fetch->key_storage), errand->key.text.length),
                      order->kind == FETCH_SHARED);
    if (order->upload)
        body_attach(order->upload, &fetch->upload, &fetch->attend);
    task_post(&fetch->attend);
    return fetch;
}

struct fetch *fetch_follow(struct flight *flight)
{
    struct fetch *fetch = CONTAINER_OF(flight, struct fetch, fill.flight);
    fetch->fill.followers++;
    return fetch;
}

void fetch_attach_reader(struct fetch *fetch, struct body_reader *reader, struct task *wake)
{
    fetch->references++;
    body_attach(fetch->body, reader, wake);
}

const struct outcome *fetch_outcome(const struct fetch *fetch)
{
    return fetch->answered ? &fetch->outcome : NULL;
}

struct channel *fetch_take_channel(struct fetch *fetch)
{
    struct channel *channel = fetch->channel;
    fetch->channel = NULL;
    return channel;
}

void fetch_take_interim(struct fetch *fetch, struct buffer *out)
{
    if (out && !fetch->interim.failed)
        buffer_append(out, buffer_span(&fetch->interim));
    buffer_clear(&fetch->interim);
}
