#include "origin/upstream_request.h"

#include <stdlib.h>

#include "base/assert.h"
#include "base/clock.h"
#include "rules/resume.h"

/* A request can be sent again only while all that has been sent of its body is still in memory. */
#define REPLAY_LIMIT (64 * KIB)

const struct local_response origin_busy =
    LOCAL_RESPONSE_INIT(503, "origin-busy", "The origin server is at origin_max_connections.");
const struct local_response move_source_lacks_copy =
    LOCAL_RESPONSE_INIT(504, "no-copy", "The old node has no usable copy.");
static const struct local_response origin_unavailable =
    LOCAL_RESPONSE_INIT(502, "origin-unavailable", "The origin server is unavailable.");
static const struct local_response parent_refused =
    LOCAL_RESPONSE_INIT(502, "parent-refused", "A parent cache refused the request.");
static const struct local_response node_refused =
    LOCAL_RESPONSE_INIT(502, "node-refused", "Another node refused the request.");

struct upstream_request {
    struct origin_client *client;
    const struct upstream_listener *listener;
    void *context;
    struct request_line line;
    struct upstream_plan plan;
    struct task advance;
    const struct local_response *error; /* the latest */
    bool gave_up;                       /* the listener is about to hear `error` */

    struct upstream_attempt attempt;
    struct retry_verdict rejection; /* why this attempt's response was rejected, if it was */
    bool counted_as_waiting;        /* in the endpoint's `waiting` */

    /* Progress through the current upstream. */
    struct pool_search search;
    struct pool_waiter dns_waiter;
    struct timer wait_timer; /* limits the wait for DNS or for the limiter */
    bool timed_out;

    /* Progress through the origins. */
    struct limiter_slot slot;
    uint64_t origin_retries;
    bool rejected_an_origin;
    int64_t last_resort_since; /* when it first looked for an origin that is down, or 0 */

    struct buffer replay; /* the upload so far */
    uint64_t uploaded;    /* bytes taken from the listener */
    uint64_t sent;        /* bytes sent in this attempt */

    bool answered; /* the listener has had the final head */
    struct resume resume;
};

/* Judging a response. */

/* What the nearest cache says that it did (RFC 9211). */
struct upstream_cache_status {
    bool local; /* it made the response itself, and asked nobody */
    struct span detail;
};

static struct upstream_cache_status read_cache_status(const struct response *response)
{
    struct field_cursor cursor = fields_open_named(&response->fields, SPAN("Cache-Status"));
    struct span last = SPAN_ABSENT;
    for (struct span member; cursor_next_member(&cursor, &member);)
        last = member;
    struct upstream_cache_status status = {.local = last.length > 0};
    span_cut(&last, ';');
    while (last.data) {
        struct span value = span_trim(span_cut(&last, ';'));
        struct span name = span_cut(&value, '=');
        if (span_equal(name, SPAN("fwd")) || span_equal(name, SPAN("hit")))
            status.local = false;
        else if (span_equal(name, SPAN("detail")))
            status.detail = value;
    }
    return status;
}

/* A 421 or a 508 concerns one host or one route, and any client could provoke it, so it does not
 * count against the parent's health. */
static struct retry_verdict judge_parent(const struct response *response)
{
    if (response->status != 421 && response->status < 500)
        return (struct retry_verdict){0};
    struct upstream_cache_status said = read_cache_status(response);
    if (response->status == 421 || response->status == 508)
        return (struct retry_verdict){&parent_refused,
                                      response->status == 421 ? "It does not serve this host."
                                                              : "It found a loop.",
                                      .unprocessed = said.local};
    if (response->status == 503 && said.local)
        return (struct retry_verdict){&parent_refused, "It is overloaded.", .unhealthy = true,
                                      .unprocessed = true};
    if (span_equal(said.detail, span_of(origin_unreachable.detail)) ||
        span_equal(said.detail, span_of(origin_timeout.detail)) ||
        span_equal(said.detail, span_of(origin_tls.detail)))
        return (struct retry_verdict){&origin_unreachable, .cause = "It cannot reach the origin."};
    return (struct retry_verdict){0};
}

/* A peer's report of an origin's failure is final, since this node has the same origins. */
static struct retry_verdict judge_peer(const struct response *response)
{
    if (response->status != 421 && response->status != 503)
        return (struct retry_verdict){0};
    struct upstream_cache_status said = read_cache_status(response);
    if (!said.local)
        return (struct retry_verdict){0};
    const char *cause = response->status == 503 ? "It is overloaded."
                        : span_equal(said.detail, SPAN(PEER_FORWARD_REFUSED))
                            ? "It has restarted, or its clock differs by over a minute."
                            : "It does not know this host yet.";
    return (struct retry_verdict){&node_refused, cause, .unprocessed = true};
}

struct retry_verdict upstream_judge_response(enum upstream_kind kind,
                                             const struct response *response)
{
    int status = response->status;
    if (kind == UPSTREAM_PEER)
        return judge_peer(response);
    if (kind == UPSTREAM_PARENT)
        return judge_parent(response);
    if (kind == UPSTREAM_MOVE_SOURCE && !fields_have(&response->fields, FIELD_LARDER_FORWARD))
        return (struct retry_verdict){&move_source_lacks_copy, "It has no usable copy.",
                                      .unprocessed = true};
    if (kind == UPSTREAM_ORIGIN && (status == 502 || status == 503))
        return (struct retry_verdict){&origin_unavailable,
                                      status == 502 ? "It answered 502." : "It answered 503.",
                                      .unhealthy = true};
    return (struct retry_verdict){0};
}

/* One attempt. */

static bool start_transfer(struct upstream_request *request, bool bypasses_curl);

static struct pool *current_pool(const struct upstream_request *request)
{
    return request->attempt.upstream->pool;
}

static bool is_at_origin(const struct upstream_request *request)
{
    return request->attempt.upstream->kind == UPSTREAM_ORIGIN;
}

/* Whether any retry is conceivable. If not, nothing is saved for one. */
static bool has_alternative(const struct upstream_request *request)
{
    return !is_at_origin(request) || pool_has_several(current_pool(request));
}

static bool can_replay_upload(const struct upstream_request *request)
{
    return request->replay.length == request->uploaded;
}

/* `processed`: the last attempt may have had an effect. */
static bool may_retry(const struct upstream_request *request, bool processed)
{
    if (!can_replay_upload(request) || (request->answered && !resume_is_possible(&request->resume)))
        return false;
    return !processed ||
           (method_is_idempotent(request->line.method) &&
            (!is_at_origin(request) || request->origin_retries < request->plan.retries));
}

static void stop_counting_as_waiting(struct upstream_request *request)
{
    if (request->counted_as_waiting) {
        unsigned before = request->attempt.endpoint->waiting--;
        ASSERT(before > 0);
    }
    request->counted_as_waiting = false;
}

static void end_attempt(struct upstream_request *request)
{
    transfer_destroy(request->attempt.transfer);
    stop_counting_as_waiting(request);
    endpoint_release(request->attempt.endpoint);
    request->attempt = (struct upstream_attempt){.upstream = request->attempt.upstream};
}

static enum upload_state on_upload(void *context, char *out, size_t *size)
{
    struct upstream_request *request = context;
    enum upload_state state = UPLOAD_OPEN;
    if (request->sent < request->uploaded) {
        ASSERT(can_replay_upload(request));
        *size = MIN(*size, request->uploaded - request->sent);
        memcpy(out, request->replay.data + request->sent, *size);
    } else {
        state = request->listener->upload(request->context, out, size);
        request->uploaded += *size;
        if (request->uploaded <= REPLAY_LIMIT &&
            (method_is_idempotent(request->line.method) || has_alternative(request)))
            buffer_append(&request->replay, (struct span){out, *size});
    }
    request->sent += *size;
    return state;
}

static bool on_rewind(void *context)
{
    struct upstream_request *request = context;
    if (!method_is_idempotent(request->line.method) || !can_replay_upload(request))
        return false;
    request->sent = 0;
    return true;
}

/* An error response is passed on unless another endpoint can be tried. Origins that say they are
 * overloaded get one further request at most. */
static bool should_reject(struct upstream_request *request, struct retry_verdict verdict)
{
    return verdict.error && !request->rejected_an_origin &&
           may_retry(request, !verdict.unprocessed) &&
           (!is_at_origin(request) || pool_has_untried(current_pool(request), &request->search));
}

static const struct local_response *reject(struct upstream_request *request,
                                           struct retry_verdict verdict)
{
    request->rejection = verdict;
    request->rejected_an_origin = is_at_origin(request);
    return verdict.error;
}

static const struct local_response *on_head(void *context, const struct response *response)
{
    struct upstream_request *request = context;
    if (status_is_interim(response->status)) {
        if (!request->answered)
            request->listener->head(request->context, response);
        return NULL;
    }

    struct retry_verdict verdict =
        upstream_judge_response(request->attempt.upstream->kind, response);
    stop_counting_as_waiting(request);
    if (verdict.unhealthy)
        endpoint_note_failure(request->attempt.endpoint, verdict.error, verdict.cause, true);
    else
        endpoint_note_success(request->attempt.endpoint,
                              pool_settings(current_pool(request))->check_target != NULL);
    if (should_reject(request, verdict))
        return reject(request, verdict);

    if (!request->answered) {
        request->answered = true;
        if (request->line.method == METHOD_GET && has_alternative(request))
            resume_begin(&request->resume, response);
        request->listener->head(request->context, response);
    } else if (!resume_accept(&request->resume, response)) {
        const char *cause = "It lacks the rest of a cut response.";
        return reject(request, (struct retry_verdict){.error = request->error, .cause = cause});
    }
    return NULL;
}

static bool on_data(void *context, struct span bytes)
{
    struct upstream_request *request = context;
    bytes = resume_new_bytes(&request->resume, bytes);
    return bytes.length == 0 || request->listener->data(request->context, bytes);
}

static void report_failure(struct upstream_request *request, const struct local_response *error,
                           const char *cause)
{
    request->error = error;
    request->listener->attempt_failed(request->context, request->attempt.upstream,
                                      request->attempt.endpoint, error, cause);
}

/* Records a failed attempt, and returns whether to make another. */
static bool handle_failure(struct upstream_request *request, struct transfer_result result)
{
    const struct upstream_attempt *attempt = &request->attempt;
    const struct local_response *error = result.error;
    bool rejected = request->rejection.error != NULL;
    bool server_failed = error == &origin_unreachable || error == &origin_timeout ||
                         error == &origin_tls || error == &origin_malformed;
    if (server_failed && !rejected) {
        endpoint_note_failure(attempt->endpoint, error, result.cause, result.connected);
        if (!result.connected)
            pool_resolve_again(attempt->upstream->pool, attempt->endpoint);
    }
    if (error != &move_source_lacks_copy)
        report_failure(request, error, rejected ? request->rejection.cause : result.cause);
    bool processed = result.connected && !request->rejection.unprocessed;
    bool again = (rejected || server_failed) && may_retry(request, processed);
    request->origin_retries += processed && is_at_origin(request);
    return again;
}

static void on_end(void *context, struct transfer_result result)
{
    struct upstream_request *request = context;
    struct transfer *ended = request->attempt.transfer;
    /* The same endpoint is asked again if only libcurl was unable to parse its response. */
    if (result.curl_refused_header && request->line.body_length == 0 &&
        method_is_idempotent(request->line.method) && start_transfer(request, true)) {
        transfer_destroy(ended);
        return;
    }
    if (!result.error && request->resume.overlap > 0) {
        result.error = &origin_malformed;
        result.cause = "Its copy of a cut response is shorter.";
    }
    request->attempt.suspect = result.suspect;
    if (result.error && handle_failure(request, result)) {
        end_attempt(request);
        task_post(&request->advance);
    } else {
        request->listener->end(request->context, result.error);
    }
}

static bool start_transfer(struct upstream_request *request, bool bypasses_curl)
{
    static const struct transfer_listener listener = {on_upload, on_rewind, on_head, on_data,
                                                      on_end};
    const struct upstream *upstream = request->attempt.upstream;
    char storage[2048];
    struct buffer fields = BUFFER_IN(storage);
    request->listener->prepare(request->context, upstream, request->error != NULL, &fields);
    resume_append_range(&request->resume, &fields);
    struct connect_options options = pool_settings(upstream->pool)->connect;
    if (upstream->read_timeout > 0)
        options.read_timeout = upstream->read_timeout;
    struct transfer_params params = {
        .endpoint = request->attempt.endpoint,
        .connect = &options,
        .line = request->line,
        .fields = buffer_span(&fields),
        .bypasses_curl = bypasses_curl,
    };
    request->rejection = (struct retry_verdict){0};
    request->sent = 0;
    struct transfer *transfer =
        fields.failed ? NULL : transfer_start(request->client, &params, &listener, request);
    buffer_free(&fields);
    if (transfer)
        request->attempt.transfer = transfer;
    return transfer != NULL;
}

/* Choosing the next endpoint. */

static int64_t connect_timeout(const struct upstream_request *request)
{
    return pool_settings(current_pool(request))->connect.connect_timeout;
}

static void give_up(struct upstream_request *request, const struct local_response *error,
                    const char *cause)
{
    report_failure(request, error, cause);
    request->gave_up = true;
}

static void on_wait_timeout(struct timer *timer)
{
    struct upstream_request *request = CONTAINER_OF(timer, struct upstream_request, wait_timer);
    request->timed_out = true;
    task_post(&request->advance);
}

static void limit_wait(struct upstream_request *request)
{
    if (!timer_is_set(&request->wait_timer))
        timer_set(&request->wait_timer, connect_timeout(request));
}

/* Returns whether there is a lookup to wait for. `new_only` is as for pool_wait_for_dns. */
static bool wait_for_dns(struct upstream_request *request, bool new_only)
{
    if (request->timed_out || !pool_wait_for_dns(current_pool(request), new_only,
                                                 &request->dns_waiter, &request->advance))
        return false;
    limit_wait(request);
    return true;
}

/* Starts an attempt at the current upstream's best endpoint. False if it has none left. */
static bool try_endpoint(struct upstream_request *request, bool even_if_down)
{
    ASSERT(!request->attempt.endpoint);
    struct endpoint *endpoint = pool_choose(current_pool(request), &request->search, even_if_down);
    if (!endpoint)
        return false;
    endpoint->requests++;
    endpoint->waiting++;
    request->counted_as_waiting = true;
    request->attempt.endpoint = endpoint;
    timer_stop(&request->wait_timer);
    if (!start_transfer(request, false)) {
        end_attempt(request);
        give_up(request, OUT_OF_MEMORY, "Memory or file descriptors ran out.");
    }
    return true;
}

/* The origins that are down get one connect_timeout between them, however many they are. */
static bool try_last_resort(struct upstream_request *request)
{
    int64_t now = clock_steady();
    if (request->last_resort_since == 0)
        request->last_resort_since = now;
    return now - request->last_resort_since < connect_timeout(request) &&
           try_endpoint(request, true);
}

/* Returns whether the limiter has let the request through. If not, it waits or has given up. */
static bool pass_limiter(struct upstream_request *request)
{
    struct limiter_slot *slot = &request->slot;
    if (!slot->limiter && !limiter_acquire(request->plan.limiter, slot, &request->advance))
        give_up(request, &origin_busy, "origin_max_queue requests are waiting already.");
    else if (!slot->queued)
        return true;
    else if (request->timed_out)
        give_up(request, &origin_busy, "A request waited connect_timeout for its turn.");
    else
        limit_wait(request);
    return false;
}

static bool expect_same_host(const struct pool *a, const struct pool *b)
{
    const char *one = pool_settings(a)->connect.tls_name;
    const char *other = pool_settings(b)->connect.tls_name;
    return one && other ? strcmp(one, other) == 0 : one == other;
}

static void try_origins(struct upstream_request *request)
{
    if (!pass_limiter(request))
        return;
    /* A reload may have replaced the origins while the request was queued. Its Host is still the
     * old configuration's, so it follows the reload only if origin_host is unchanged. */
    struct pool *reloaded = request->slot.reloaded_origins;
    if (reloaded && expect_same_host(current_pool(request), reloaded))
        request->attempt.upstream->pool = reloaded;

    /* The last call is for a lookup that has ended since the first. */
    if (try_endpoint(request, false) || try_last_resort(request) || wait_for_dns(request, false) ||
        try_endpoint(request, false))
        return;
    if (request->search.count > 0)
        request->gave_up = true; /* with the last attempt's error */
    else if (request->timed_out)
        give_up(request, &origin_timeout, "Its name did not resolve in connect_timeout.");
    else
        give_up(request, &origin_unreachable, "Its name does not resolve.");
}

/* Starts the next attempt, or waits for `advance` to be posted, or gives up. */
static void try_next(struct upstream_request *request)
{
    const struct upstream *last = &request->plan.upstreams[request->plan.upstream_count - 1];
    pool_stop_waiting(&request->dns_waiter);
    while (!is_at_origin(request)) {
        /* DNS comes first, since hashing over only some of the parents would pick the wrong one.
         * Heartbeats have shown that a node is up, whatever its endpoint's health says. */
        if (wait_for_dns(request, true) ||
            try_endpoint(request, upstream_is_node(request->attempt.upstream->kind)))
            return;
        if (request->attempt.upstream == last) {
            give_up(request, &origin_unreachable, "No node that serves it could be reached.");
            return;
        }
        request->attempt.upstream++;
        request->search.count = 0;
        request->timed_out = false;
        timer_stop(&request->wait_timer);
    }
    try_origins(request);
}

static void advance(struct task *task)
{
    struct upstream_request *request = CONTAINER_OF(task, struct upstream_request, advance);
    if (!request->attempt.transfer && !request->gave_up)
        try_next(request);
    if (request->gave_up) {
        ASSERT(request->error); /* or the listener would take it for a success */
        request->listener->end(request->context, request->error);
    }
}

struct upstream_request *upstream_request_start(struct origin_client *client,
                                                const struct upstream_plan *plan,
                                                const struct request_line *line,
                                                const struct upstream_listener *listener,
                                                void *context)
{
    ASSERT(plan->upstream_count > 0 && plan->upstream_count <= UPSTREAM_LIMIT);
    struct upstream_request *request = malloc(sizeof *request);
    if (!request)
        return NULL;
    *request = (struct upstream_request){
        .client = client,
        .listener = listener,
        .context = context,
        .line = *line,
        .plan = *plan,
        .attempt.upstream = request->plan.upstreams,
        .search.hash = plan->hash,
    };
    task_init(&request->advance, origin_client_loop(client), advance);
    timer_init(&request->wait_timer, origin_client_loop(client), on_wait_timeout);
    try_next(request);
    if (request->gave_up)
        task_post(&request->advance);
    return request;
}

void upstream_request_destroy(struct upstream_request *request)
{
    if (!request)
        return;
    end_attempt(request);
    pool_stop_waiting(&request->dns_waiter);
    limiter_release(&request->slot);
    timer_destroy(&request->wait_timer);
    task_cancel(&request->advance);
    buffer_free(&request->replay);
    resume_free(&request->resume);
    free(request);
}

const struct upstream_attempt *upstream_request_attempt(const struct upstream_request *request)
{
    return &request->attempt;
}
