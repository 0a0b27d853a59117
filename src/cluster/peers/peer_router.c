#include "cluster/peers/peer_router.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/assert.h"
#include "base/clock.h"

#define OUT_OF_MEMORY_BODY SPAN("{\"detail\": \"the node is out of memory\"}")

static struct peer_route *find_route(const struct cluster *cluster, struct span name)
{
    struct peer_route *route = LIST_FIRST(&cluster->routes);
    while (route && !span_equal(span_of(route->name), name))
        route = LIST_NEXT(route, link);
    return route;
}

void peer_route_add(struct cluster *cluster, struct peer_route *route, const char *name,
                    void (*handle)(struct peer_route *route, struct peer_request *request))
{
    ASSERT(!find_route(cluster, span_of(name)));
    *route = (struct peer_route){.name = name, .handle = handle};
    LIST_INSERT_HEAD(&cluster->routes, route, link);
}

/* Answering. */

static void answer(struct peer_request *request, int status, struct span type, struct span body)
{
    struct cluster *cluster = request->cluster;
    ASSERT_ON_LOOP(cluster->loop);
    LIST_REMOVE(request, link);
    char incarnation[24];
    snprintf(incarnation, sizeof incarnation, "%" PRIu64, cluster->self->health->incarnation);
    struct envelope envelope = {.incarnation = span_of(incarnation), .type = type, .body = body};
    struct signature signature;
    if (request->from) {
        signature = envelope_sign_answer(cluster, buffer_span(&request->mac), status, &envelope);
        envelope.mac = span_of(signature.text);
    }
    if (request->send)
        request->send(request->context, status, &envelope);
    buffer_free(&request->mac);
    json_decref(request->json);
    free(request);
}

void peer_answer_bytes(struct peer_request *request, int status, struct span body)
{
    answer(request, status, SPAN(BYTES_TYPE), body);
}

void peer_answer_json(struct peer_request *request, int status, json_t *body)
{
    struct buffer text = {0};
    json_append(&text, body, JSON_COMPACT);
    json_decref(body);
    answer(request, text.failed ? 503 : status, SPAN(JSON_TYPE),
           text.failed ? OUT_OF_MEMORY_BODY : buffer_span(&text));
    buffer_free(&text);
}

void peer_refuse(struct peer_request *request, int status, const char *format, ...)
{
    struct buffer detail = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&detail, format, arguments);
    va_end(arguments);
    peer_answer_json(request, status, json_pack("{s:o}", "detail", json_take_text(&detail)));
}

void peer_requests_detach(struct cluster *cluster, const void *context)
{
    struct peer_request *request;
    LIST_FOREACH (request, &cluster->requests, link) {
        if (request->context == context)
            request->send = NULL;
    }
}

/* Receiving. */

/* Sets `from` and returns NULL, or else returns why the call is refused. */
static const char *authenticate(struct peer_request *request, struct span route,
                                const struct envelope *call)
{
    struct cluster *cluster = request->cluster;
    struct signed_parts parts = envelope_call_parts(call, cluster->self, route);
    struct span sender;
    switch (message_mac_check(cluster->replay_filter, call->mac, parts.of, COUNT_OF(parts.of),
                              clock_wall(), &sender)) {
    case MAC_FORGED:
        return "the seal is wrong; a node needs the same secret, and the right address for each "
               "name";
    case MAC_EXPIRED:
        return "the seal is out of date; the nodes' clocks must agree within a minute";
    case MAC_REPLAYED:
        return "the seal has been used before";
    case MAC_VALID:
        break;
    }
    const struct node_settings *node = config_find_node(cluster_config(cluster), sender);
    if (!node)
        return "the caller has no [node] section in this node's file";
    request->from = &cluster->peers[node->index];
    return NULL;
}

static void route_request(struct peer_request *request, struct span name,
                          const struct envelope *call)
{
    struct cluster *cluster = request->cluster;
    struct peer_route *route = find_route(cluster, name);
    uint64_t incarnation;
    if (!span_to_number(call->incarnation, &incarnation) ||
        incarnation != cluster->self->health->incarnation) {
        peer_refuse(request, STATUS_WRONG_INCARNATION, "the node has restarted");
    } else if (!route) {
        peer_refuse(request, 404, "the node has no such route; it may run an older Larder");
    } else {
        request->body = call->body;
        request->json = envelope_json(call);
        route->handle(route, request);
    }
}

void peer_receive(struct cluster *cluster, struct span route, const struct envelope *call,
                  peer_send *send, void *context)
{
    struct peer_request *request = malloc(sizeof *request);
    if (!request) {
        send(context, 503, &(struct envelope){.type = SPAN(JSON_TYPE), .body = OUT_OF_MEMORY_BODY});
        return;
    }
    *request = (struct peer_request){.cluster = cluster, .send = send, .context = context};
    LIST_INSERT_HEAD(&cluster->requests, request, link);
    buffer_append(&request->mac, call->mac);
    const char *refusal = authenticate(request, route, call);
    if (refusal)
        peer_refuse(request, 401, "%s", refusal);
    else
        route_request(request, route, call);
}
