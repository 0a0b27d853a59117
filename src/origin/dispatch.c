#include "origin/dispatch.h"

#include <stdlib.h>

#include "origin/rebuff.h"
#include "origin/sequel.h"

/* A request can be sent again only while all that has gone of its body is still at hand. */
#define REPLAY_LIMIT (64 * KIB)

struct dispatch {
    struct origin_client *client;
    const struct dispatch_listener *listener;
    void *context;
    struct message message;
    struct course course;
    struct task advance;
    const struct fault *fault; /* of the last try */
    uint64_t retries;          /* after an origin had the request */
    bool origin_rebuffed;

    struct transfer *transfer;
    struct rebuff rebuff; /* by which this try was ended */

    struct buffer replay;
    uint64_t uploaded; /* taken from the listener */
    uint64_t sent;     /* in this try */

    bool answered; /* the listener has had the final head */
    struct sequel sequel;
};

static enum upload_state on_upload(void *context, char *out, size_t *size)
{
    struct dispatch *dispatch = context;
    enum upload_state state = UPLOAD_OPEN;
    if (dispatch->sent < dispatch->uploaded) {
        *size = MIN(*size, dispatch->uploaded - dispatch->sent);
        memcpy(out, dispatch->replay.data + dispatch->sent, *size);
    } else {
        state = dispatch->listener->upload(dispatch->context, out, size);
        dispatch->uploaded += *size;
        if (dispatch->uploaded <= REPLAY_LIMIT && (method_is_idempotent(dispatch->message.method) ||
                                                   course_has_choice(&dispatch->course)))
            buffer_append(&dispatch->replay, (struct span){out, *size});
    }
    dispatch->sent += *size;
    return state;
}

static bool on_rewind(void *context)
{
    struct dispatch *dispatch = context;
    if (!method_is_idempotent(dispatch->message.method) ||
        dispatch->replay.length < dispatch->uploaded)
        return false;
    dispatch->sent = 0;
    return true;
}

static bool is_at_origin(const struct dispatch *dispatch)
{
    return dispatch->course.stage->role == STAGE_ORIGIN;
}

/* `processed`: the last try may have had an effect. */
static bool may_retry(const struct dispatch *dispatch, bool processed)
{
    if (dispatch->replay.length < dispatch->uploaded ||
        (dispatch->answered && !sequel_is_possible(&dispatch->sequel)))
        return false;
    if (!processed)
        return true;
    return method_is_idempotent(dispatch->message.method) &&
           (!is_at_origin(dispatch) || dispatch->retries < dispatch->course.itinerary.retries);
}

/* Origins that say they are overloaded are not made more so by more than one further request. */
static bool is_worth_declining(struct dispatch *dispatch, const struct rebuff *rebuff)
{
    return rebuff->fault && !dispatch->origin_rebuffed &&
           may_retry(dispatch, !rebuff->unprocessed) && course_has_more(&dispatch->course);
}

static const struct fault *decline(struct dispatch *dispatch, struct rebuff rebuff)
{
    dispatch->rebuff = rebuff;
    dispatch->origin_rebuffed = is_at_origin(dispatch);
    return rebuff.fault;
}

static const struct fault *take_final_head(struct dispatch *dispatch,
                                           const struct response *response)
{
    static struct rebuff (*const judges[])(const struct response *) = {
        [STAGE_NODE] = rebuff_by_node,
        [STAGE_DONOR] = rebuff_by_donor,
        [STAGE_PARENT] = rebuff_by_cache,
        [STAGE_ORIGIN] = rebuff_by_origin,
    };
    struct rebuff rebuff = judges[dispatch->course.stage->role](response);
    course_note_answer(&dispatch->course, !rebuff.unhealthy);
    if (rebuff.unhealthy)
        course_note_failure(&dispatch->course, rebuff.fault, rebuff.cause, true);
    if (is_worth_declining(dispatch, &rebuff))
        return decline(dispatch, rebuff);
    if (dispatch->answered && sequel_accept(&dispatch->sequel, response))
        return NULL;
    if (dispatch->answered)
        return decline(dispatch, (struct rebuff){.fault = dispatch->fault,
                                                 .cause = "It lacks the rest of a cut response."});
    dispatch->answered = true;
    if (dispatch->message.method == METHOD_GET && course_has_choice(&dispatch->course))
        sequel_begin(&dispatch->sequel, response);
    dispatch->listener->head(dispatch->context, response);
    return NULL;
}

static const struct fault *on_head(void *context, const struct response *response)
{
    struct dispatch *dispatch = context;
    if (!status_is_interim(response->status))
        return take_final_head(dispatch, response);
    if (!dispatch->answered)
        dispatch->listener->head(dispatch->context, response);
    return NULL;
}

static bool on_data(void *context, struct span bytes)
{
    struct dispatch *dispatch = context;
    bytes = sequel_take(&dispatch->sequel, bytes);
    return bytes.length == 0 || dispatch->listener->data(dispatch->context, bytes);
}

static bool is_servers_fault(const struct fault *fault)
{
    return fault == &origin_unreachable || fault == &origin_timeout || fault == &origin_tls ||
           fault == &origin_malformed;
}

/* Returns whether to try another endpoint. */
static bool take_failure(struct dispatch *dispatch, const struct fault *fault, const char *cause)
{
    struct course *course = &dispatch->course;
    bool connected = transfer_has_connected(dispatch->transfer);
    bool processed = connected && !dispatch->rebuff.unprocessed;
    if (dispatch->rebuff.fault)
        cause = dispatch->rebuff.cause;
    else if (is_servers_fault(fault))
        course_note_failure(course, fault, cause, connected);
    if (fault != &donor_lacks_copy) {
        dispatch->fault = fault;
        dispatch->listener->setback(dispatch->context, course->stage, course->endpoint, fault,
                                    cause);
    }
    bool again =
        (dispatch->rebuff.fault || is_servers_fault(fault)) && may_retry(dispatch, processed);
    dispatch->retries += processed && is_at_origin(dispatch);
    return again;
}

static bool try_endpoint(struct dispatch *dispatch, bool bypasses_curl);

/* Asks the same endpoint again if only libcurl was unable to read its answer. */
static bool retry_with_own_reader(struct dispatch *dispatch)
{
    struct transfer *refused = dispatch->transfer;
    if (!transfer_wants_own_reader(refused) || dispatch->message.body_length != 0 ||
        !method_is_idempotent(dispatch->message.method) || !try_endpoint(dispatch, true))
        return false;
    transfer_destroy(refused);
    return true;
}

static void on_end(void *context, const struct fault *fault, const char *cause)
{
    struct dispatch *dispatch = context;
    if (retry_with_own_reader(dispatch))
        return;
    if (!fault && dispatch->sequel.overlap > 0) {
        fault = &origin_malformed;
        cause = "Its copy of a cut response is shorter.";
    }
    if (!fault || !take_failure(dispatch, fault, cause)) {
        dispatch->listener->end(dispatch->context, fault);
        return;
    }
    transfer_destroy(dispatch->transfer);
    dispatch->transfer = NULL;
    task_post(&dispatch->advance);
}

static bool try_endpoint(struct dispatch *dispatch, bool bypasses_curl)
{
    static const struct transfer_listener listener = {on_upload, on_rewind, on_head, on_data,
                                                      on_end};
    const struct course *course = &dispatch->course;
    char storage[2048];
    struct buffer fields = BUFFER_IN(storage);
    dispatch->listener->prepare(dispatch->context, course->stage, dispatch->fault != NULL, &fields);
    sequel_ask(&dispatch->sequel, &fields);
    struct reach reach = pool_settings(course->stage->pool)->reach;
    if (course->stage->read_timeout > 0)
        reach.read_timeout = course->stage->read_timeout;
    struct transfer_order order = {
        .endpoint = course->endpoint,
        .reach = &reach,
        .message = dispatch->message,
        .fields = buffer_span(&fields),
        .bypasses_curl = bypasses_curl,
    };
    dispatch->rebuff = (struct rebuff){0};
    dispatch->sent = 0;
    struct transfer *transfer =
        fields.failed ? NULL : transfer_start(dispatch->client, &order, &listener, dispatch);
    buffer_free(&fields);
    if (transfer)
        dispatch->transfer = transfer;
    return transfer != NULL;
}

/* Returns false if there is nothing left to try or to wait for. */
static bool take_step(struct dispatch *dispatch)
{
    struct course *course = &dispatch->course;
    enum course_step step = course_next(course);
    if (step == COURSE_TRY && !try_endpoint(dispatch, false)) {
        course->fault = OUT_OF_MEMORY;
        course->cause = "Memory or file descriptors ran out.";
        return false;
    }
    return step != COURSE_END;
}

static void advance(struct task *task)
{
    struct dispatch *dispatch = CONTAINER_OF(task, struct dispatch, advance);
    const struct course *course = &dispatch->course;
    if (dispatch->transfer || (!course->fault && take_step(dispatch)))
        return;
    if (course->fault)
        dispatch->listener->setback(dispatch->context, course->stage, NULL, course->fault,
                                    course->cause);
    dispatch->listener->end(dispatch->context, course->fault ? course->fault : dispatch->fault);
}

struct dispatch *dispatch_start(struct origin_client *client, const struct itinerary *itinerary,
                                const struct message *message,
                                const struct dispatch_listener *listener, void *context)
{
    struct dispatch *dispatch = malloc(sizeof *dispatch);
    if (!dispatch)
        return NULL;
    *dispatch = (struct dispatch){
        .client = client, .listener = listener, .context = context, .message = *message};
    task_init(&dispatch->advance, origin_client_loop(client), advance);
    course_init(&dispatch->course, itinerary, &dispatch->advance);
    if (!take_step(dispatch))
        task_post(&dispatch->advance);
    return dispatch;
}

void dispatch_resume(struct dispatch *dispatch, bool receive)
{
    if (dispatch->transfer)
        transfer_resume(dispatch->transfer, receive);
}

void dispatch_abandon_try(struct dispatch *dispatch, const char *cause)
{
    if (dispatch->transfer)
        transfer_abandon(dispatch->transfer, cause);
}

bool dispatch_is_doubtful(const struct dispatch *dispatch)
{
    return dispatch->transfer && transfer_is_doubtful(dispatch->transfer);
}

struct channel *dispatch_take_channel(struct dispatch *dispatch)
{
    return transfer_take_channel(dispatch->transfer);
}

const struct stage *dispatch_stage(const struct dispatch *dispatch)
{
    return dispatch->course.stage;
}

const struct endpoint *dispatch_endpoint(const struct dispatch *dispatch)
{
    return dispatch->course.endpoint;
}

void dispatch_destroy(struct dispatch *dispatch)
{
    if (!dispatch)
        return;
    transfer_destroy(dispatch->transfer);
    course_free(&dispatch->course);
    task_cancel(&dispatch->advance);
    buffer_free(&dispatch->replay);
    sequel_free(&dispatch->sequel);
    free(dispatch);
}
