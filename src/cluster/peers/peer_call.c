#include "cluster/peers/peer_call.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/assert.h"
#include "base/clock.h"
#include "cluster/peers/envelope.h"
#include "origin/client/http_call.h"

/* The largest answer. A call's own body is limited by the admin port, to 8 MB. */
#define ANSWER_LIMIT (64 * MIB)

static void send_call(struct peer_call *call);

void peer_call_cancel(struct peer_call *call)
{
    http_call_cancel(call->http);
    task_cancel(&call->failure);
    buffer_free(&call->body);
    buffer_free(&call->mac);
    *call = (struct peer_call){0};
}

static void finish(struct peer_call *call, struct peer_reply *reply)
{
    peer_call_done *done = call->done;
    reply->peer = call->peer;
    peer_call_cancel(call);
    done(call, reply);
    buffer_free(&reply->body);
    json_decref(reply->json);
}

static void fail_for_memory(struct task *task)
{
    finish(CONTAINER_OF(task, struct peer_call, failure),
           &(struct peer_reply){.unsent = true, .error = "out of memory"});
}

/* An unsigned answer cannot be trusted, so its text only goes into the error message. */
static void finish_unsigned(struct peer_call *call, struct http_answer *answer)
{
    json_t *problem = json_loadb(buffer_span(&answer->body).data, answer->body.length, 0, NULL);
    const char *detail = json_string_value(json_object_get(problem, "detail"));
    snprintf(answer->error, sizeof answer->error, "an unsigned answer with status %d%s%.180s",
             answer->status, detail ? ": " : "", detail ? detail : "");
    json_decref(problem);
    finish(call, &(struct peer_reply){.error = answer->error});
}

static void finish_signed(struct peer_call *call, struct http_answer *answer, json_t *json)
{
    struct peer_reply reply = {.status = answer->status, .body = answer->body, .json = json};
    answer->body = (struct buffer){0};
    if (reply.status / 100 != 2) {
        const char *detail = json_string_value(json_object_get(json, "detail"));
        snprintf(answer->error, sizeof answer->error, "status %d", reply.status);
        reply.error = detail ? detail : answer->error;
    }
    finish(call, &reply);
}

static void on_answer(void *context, struct http_answer *answer)
{
    struct peer_call *call = context;
    call->http = NULL;
    if (answer->status == 0) {
        finish(call, &(struct peer_reply){.refused = answer->refused,
                                          .unsent = answer->unsent,
                                          .error = answer->error});
        return;
    }
    struct envelope envelope = {
        .mac = http_answer_field(answer, MAC_FIELD),
        .incarnation = http_answer_field(answer, INCARNATION_FIELD),
        .type = http_answer_field(answer, "Content-Type"),
        .body = buffer_span(&answer->body),
    };
    struct signature signature = envelope_sign_answer(call->peer->cluster, buffer_span(&call->mac),
                                                      answer->status, &envelope);
    uint64_t incarnation;
    if (!signature_matches(&signature, envelope.mac) ||
        !span_to_number(envelope.incarnation, &incarnation)) {
        finish_unsigned(call, answer);
        return;
    }
    call->peer->health->incarnation = incarnation;
    if (answer->status == STATUS_WRONG_INCARNATION && !call->repeated) {
        call->repeated = true;
        send_call(call);
    } else {
        finish_signed(call, answer, envelope_json(&envelope));
    }
}

static void send_call(struct peer_call *call)
{
    struct cluster *cluster = call->peer->cluster;
    const struct cluster_settings *settings = &cluster_config(cluster)->cluster;
    char incarnation[24];
    snprintf(incarnation, sizeof incarnation, "%" PRIu64, call->peer->health->incarnation);
    struct envelope envelope = {.incarnation = span_of(incarnation),
                                .type = span_of(call->type),
                                .body = buffer_span(&call->body)};
    struct signed_parts parts = envelope_call_parts(&envelope, call->peer, span_of(call->route));
    buffer_clear(&call->mac);
    message_mac_make(&cluster->signer, parts.of, COUNT_OF(parts.of), clock_wall(), &call->mac);

    struct buffer target = {0};
    buffer_printf(&target, PEER_PATH "%s", call->route);
    const struct http_field fields[] = {
        {MAC_FIELD, buffer_string(&call->mac)}, {INCARNATION_FIELD, incarnation}, {NULL, NULL}};
    const struct http_call params = {
        .address = settings->nodes[call->peer->index].admin,
        .method = "POST",
        .target = buffer_string(&target),
        .fields = fields,
        .body = envelope.body,
        .type = call->type,
        .ca = settings->ca,
        .timeout = call->timeout > 0 ? call->timeout : settings->node_timeout,
        .answer_limit = ANSWER_LIMIT,
        .names = call->peer->names,
    };
    if (!call->body.failed && !call->mac.failed && !target.failed)
        call->http = http_call_start(cluster->client, &params, NULL, on_answer, call);
    if (!call->http)
        task_post(&call->failure);
    buffer_free(&target);
}

static void prepare(struct peer_call *call, struct peer *peer, const char *route, const char *type,
                    int64_t timeout, peer_call_done *done)
{
    ASSERT_ON_LOOP(peer->cluster->loop);
    ASSERT(peer_call_is_idle(call));
    *call = (struct peer_call){
        .peer = peer, .route = route, .type = type, .timeout = timeout, .done = done};
    task_init(&call->failure, peer->cluster->loop, fail_for_memory);
}

void peer_call_bytes(struct peer_call *call, struct peer *peer, const char *route, struct span body,
                     int64_t timeout, peer_call_done *done)
{
    prepare(call, peer, route, BYTES_TYPE, timeout, done);
    buffer_append(&call->body, body);
    send_call(call);
}

void peer_call_json(struct peer_call *call, struct peer *peer, const char *route, json_t *body,
                    int64_t timeout, peer_call_done *done)
{
    prepare(call, peer, route, JSON_TYPE, timeout, done);
    json_append(&call->body, body, JSON_COMPACT);
    json_decref(body);
    send_call(call);
}
