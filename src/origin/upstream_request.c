#include "origin/upstream_request.h"

#include <stdlib.h>

#include "origin/retry_policy.h"
#include "rules/resume.h"

/* A request can be sent again only while all that has gone of its body is still at hand. */
#define REPLAY_LIMIT (64 * KIB)

struct upstream_request {
    struct origin_client *client;
    const struct upstream_request_listener *listener;
    void *context;
    struct request_line line;
    struct picker picker;
    struct task advance;
    const struct local_response *error; /* of the last try */
    uint64_t retries;                   /* after an origin had the request */
    bool origin_rebuffed;

    struct transfer *transfer;
    struct retry_verdict verdict; /* by which this try was ended */

    struct buffer replay;
    uint64_t uploaded; /* taken from the listener */
    uint64_t sent;     /* in this try */

    bool answered; /* the listener has had the final head */
    struct resume resume;
};

static enum upload_state on_upload(void *context, char *out, size_t *size)
{
    struct upstream_request *upstream_request = context;
    enum upload_state state = UPLOAD_OPEN;
    if (upstream_request->sent < upstream_request->uploaded) {
        *size = MIN(*size, upstream_request->uploaded - upstream_request->sent);
        memcpy(out, upstream_request->replay.data + upstream_request->sent, *size);
    } else {
        state = upstream_request->listener->upload(upstream_request->context, out, size);
        upstream_request->uploaded += *size;
        if (upstream_request->uploaded <= REPLAY_LIMIT &&
            (method_is_idempotent(upstream_request->line.method) ||
             picker_has_choice(&upstream_request->picker)))
            buffer_append(&upstream_request->replay, (struct span){out, *size});
    }
    upstream_request->sent += *size;
    return state;
}

static bool on_rewind(void *context)
{
    struct upstream_request *upstream_request = context;
    if (!method_is_idempotent(upstream_request->line.method) ||
        upstream_request->replay.length < upstream_request->uploaded)
        return false;
    upstream_request->sent = 0;
    return true;
}

static bool is_at_origin(const struct upstream_request *upstream_request)
{
    return upstream_request->picker.upstream->kind == UPSTREAM_ORIGIN;
}

/* `processed`: the last try may have had an effect. */
static bool may_retry(const struct upstream_request *upstream_request, bool processed)
{
    if (upstream_request->replay.length < upstream_request->uploaded ||
        (upstream_request->answered && !resume_is_possible(&upstream_request->resume)))
        return false;
    if (!processed)
        return true;
    return method_is_idempotent(upstream_request->line.method) &&
           (!is_at_origin(upstream_request) ||
            upstream_request->retries < upstream_request->picker.plan.retries);
}

/* Origins that say they are overloaded are not made more so by more than one further request. */
static bool is_worth_declining(struct upstream_request *upstream_request,
                               const struct retry_verdict *verdict)
{
    return verdict->error && !upstream_request->origin_rebuffed &&
           may_retry(upstream_request, !verdict->unprocessed) &&
           picker_has_more(&upstream_request->picker);
}

static const struct local_response *decline(struct upstream_request *upstream_request,
                                            struct retry_verdict verdict)
{
    upstream_request->verdict = verdict;
    upstream_request->origin_rebuffed = is_at_origin(upstream_request);
    return verdict.error;
}

static const struct local_response *take_final_head(struct upstream_request *upstream_request,
                                                    const struct response *response)
{
    static struct retry_verdict (*const judges[])(const struct response *) = {
        [UPSTREAM_PEER] = judge_peer_response,
        [UPSTREAM_MOVE_SOURCE] = judge_move_source_response,
        [UPSTREAM_PARENT] = judge_parent_response,
        [UPSTREAM_ORIGIN] = judge_origin_response,
    };
    struct retry_verdict verdict = judges[upstream_request->picker.upstream->kind](response);
    picker_note_answer(&upstream_request->picker, !verdict.unhealthy);
    if (verdict.unhealthy)
        picker_note_failure(&upstream_request->picker, verdict.error, verdict.cause, true);
    if (is_worth_declining(upstream_request, &verdict))
        return decline(upstream_request, verdict);
    if (upstream_request->answered && resume_accept(&upstream_request->resume, response))
        return NULL;
    if (upstream_request->answered)
        return decline(upstream_request,
                       (struct retry_verdict){.error = upstream_request->error,
                                              .cause = "It lacks the rest of a cut response."});
    upstream_request->answered = true;
    if (upstream_request->line.method == METHOD_GET && picker_has_choice(&upstream_request->picker))
        resume_begin(&upstream_request->resume, response);
    upstream_request->listener->head(upstream_request->context, response);
    return NULL;
}

static const struct local_response *on_head(void *context, const struct response *response)
{
    struct upstream_request *upstream_request = context;
    if (!status_is_interim(response->status))
        return take_final_head(upstream_request, response);
    if (!upstream_request->answered)
        upstream_request->listener->head(upstream_request->context, response);
    return NULL;
}

static bool on_data(void *context, struct span bytes)
{
    struct upstream_request *upstream_request = context;
    bytes = resume_take(&upstream_request->resume, bytes);
    return bytes.length == 0 || upstream_request->listener->data(upstream_request->context, bytes);
}

static bool is_servers_fault(const struct local_response *error)
{
    return error == &origin_unreachable || error == &origin_timeout || error == &origin_tls ||
           error == &origin_malformed;
}

/* Returns whether to try another endpoint. */
static bool take_failure(struct upstream_request *upstream_request,
                         const struct local_response *error, const char *cause)
{
    struct picker *picker = &upstream_request->picker;
    bool connected = transfer_has_connected(upstream_request->transfer);
    bool processed = connected && !upstream_request->verdict.unprocessed;
    if (upstream_request->verdict.error)
        cause = upstream_request->verdict.cause;
    else if (is_servers_fault(error))
        picker_note_failure(picker, error, cause, connected);
    if (error != &move_source_lacks_copy) {
        upstream_request->error = error;
        upstream_request->listener->attempt_failed(upstream_request->context, picker->upstream,
                                                   picker->endpoint, error, cause);
    }
    bool again = (upstream_request->verdict.error || is_servers_fault(error)) &&
                 may_retry(upstream_request, processed);
    upstream_request->retries += processed && is_at_origin(upstream_request);
    return again;
}

static bool try_endpoint(struct upstream_request *upstream_request, bool bypasses_curl);

/* Asks the same endpoint again if only libcurl was unable to read its answer. */
static bool retry_with_own_reader(struct upstream_request *upstream_request)
{
    struct transfer *refused = upstream_request->transfer;
    if (!transfer_wants_own_reader(refused) || upstream_request->line.body_length != 0 ||
        !method_is_idempotent(upstream_request->line.method) ||
        !try_endpoint(upstream_request, true))
        return false;
    transfer_destroy(refused);
    return true;
}

static void on_end(void *context, const struct local_response *error, const char *cause)
{
    struct upstream_request *upstream_request = context;
    if (retry_with_own_reader(upstream_request))
        return;
    if (!error && upstream_request->resume.overlap > 0) {
        error = &origin_malformed;
        cause = "Its copy of a cut response is shorter.";
    }
    if (!error || !take_failure(upstream_request, error, cause)) {
        upstream_request->listener->end(upstream_request->context, error);
        return;
    }
    transfer_destroy(upstream_request->transfer);
    upstream_request->transfer = NULL;
    task_post(&upstream_request->advance);
}

static bool try_endpoint(struct upstream_request *upstream_request, bool bypasses_curl)
{
    static const struct transfer_listener listener = {on_upload, on_rewind, on_head, on_data,
                                                      on_end};
    const struct picker *picker = &upstream_request->picker;
    char storage[2048];
    struct buffer fields = BUFFER_IN(storage);
    upstream_request->listener->prepare(upstream_request->context, picker->upstream,
                                        upstream_request->error != NULL, &fields);
    resume_ask(&upstream_request->resume, &fields);
    struct connect_options connect = pool_settings(picker->upstream->pool)->connect;
    if (picker->upstream->read_timeout > 0)
        connect.read_timeout = picker->upstream->read_timeout;
    struct transfer_params params = {
        .endpoint = picker->endpoint,
        .connect = &connect,
        .line = upstream_request->line,
        .fields = buffer_span(&fields),
        .bypasses_curl = bypasses_curl,
    };
    upstream_request->verdict = (struct retry_verdict){0};
    upstream_request->sent = 0;
    struct transfer *transfer = fields.failed ? NULL
                                              : transfer_start(upstream_request->client, &params,
                                                               &listener, upstream_request);
    buffer_free(&fields);
    if (transfer)
        upstream_request->transfer = transfer;
    return transfer != NULL;
}

/* Returns false if there is nothing left to try or to wait for. */
static bool take_step(struct upstream_request *upstream_request)
{
    struct picker *picker = &upstream_request->picker;
    enum picker_step step = picker_next(picker);
    if (step == PICKER_TRY && !try_endpoint(upstream_request, false)) {
        picker->error = OUT_OF_MEMORY;
        picker->cause = "Memory or file descriptors ran out.";
        return false;
    }
    return step != PICKER_END;
}

static void advance(struct task *task)
{
    struct upstream_request *upstream_request =
        CONTAINER_OF(task, struct upstream_request, advance);
    const struct picker *picker = &upstream_request->picker;
    if (upstream_request->transfer || (!picker->error && take_step(upstream_request)))
        return;
    if (picker->error)
        upstream_request->listener->attempt_failed(upstream_request->context, picker->upstream,
                                                   NULL, picker->error, picker->cause);
    upstream_request->listener->end(upstream_request->context,
                                    picker->error ? picker->error : upstream_request->error);
}

struct upstream_request *upstream_request_start(struct origin_client *client,
                                                const struct upstream_plan *plan,
                                                const struct request_line *line,
                                                const struct upstream_request_listener *listener,
                                                void *context)
{
    struct upstream_request *upstream_request = malloc(sizeof *upstream_request);
    if (!upstream_request)
        return NULL;
    *upstream_request = (struct upstream_request){
        .client = client, .listener = listener, .context = context, .line = *line};
    task_init(&upstream_request->advance, origin_client_loop(client), advance);
    picker_init(&upstream_request->picker, plan, &upstream_request->advance);
    if (!take_step(upstream_request))
        task_post(&upstream_request->advance);
    return upstream_request;
}

void upstream_request_unpause(struct upstream_request *upstream_request, bool receive)
{
    if (upstream_request->transfer)
        transfer_unpause(upstream_request->transfer, receive);
}

void upstream_request_abort_attempt(struct upstream_request *upstream_request, const char *cause)
{
    if (upstream_request->transfer)
        transfer_abort(upstream_request->transfer, cause);
}

bool upstream_request_is_suspect(const struct upstream_request *upstream_request)
{
    return upstream_request->transfer && transfer_is_suspect(upstream_request->transfer);
}

struct raw_connection *
upstream_request_take_raw_connection(struct upstream_request *upstream_request)
{
    return transfer_take_raw_connection(upstream_request->transfer);
}

const struct upstream *upstream_request_upstream(const struct upstream_request *upstream_request)
{
    return upstream_request->picker.upstream;
}

const struct endpoint *upstream_request_endpoint(const struct upstream_request *upstream_request)
{
    return upstream_request->picker.endpoint;
}

void upstream_request_destroy(struct upstream_request *upstream_request)
{
    if (!upstream_request)
        return;
    transfer_destroy(upstream_request->transfer);
    picker_free(&upstream_request->picker);
    task_cancel(&upstream_request->advance);
    buffer_free(&upstream_request->replay);
    resume_free(&upstream_request->resume);
    free(upstream_request);
}
