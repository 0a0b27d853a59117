#include "admin/forwarding.h"

#include <event2/buffer.h>
#include <event2/http.h>

#include "admin/private.h"
#include "admin/tokens.h"

#define FORWARD_ROUTE "relay"
#define FORWARD_TIMEOUTS                                                    \
    4 /* times node_timeout, as the other node may have to change the state \
       */

/* Other nodes' calls. */

static void add_span_field(struct call *call, const char *name, struct span value)
{
    char text[128];
    snprintf(text, sizeof text, "%.*s", SPAN_ARGS(value));
    call_add_field(call, name, text);
}

static void send_to_peer(void *context, int status, const struct envelope *answer)
{
    struct call *call = context;
    if (answer->mac.data) {
        add_span_field(call, MAC_FIELD, answer->mac);
        add_span_field(call, INCARNATION_FIELD, answer->incarnation);
    }
    call_answer_bytes(call, status,
                      span_equal(answer->type, SPAN(JSON_TYPE)) ? JSON_TYPE : BYTES_TYPE,
                      answer->body);
}

void serve_peer(struct call *call, struct span route)
{
    struct evbuffer *input = evhttp_request_get_input_buffer(call->request);
    size_t length = evbuffer_get_length(input);
    const struct envelope envelope = {
        .mac = call_header(call, MAC_FIELD),
        .incarnation = call_header(call, INCARNATION_FIELD),
        .type = call_header(call, "Content-Type"),
        .body = {length > 0 ? (const char *)evbuffer_pullup(input, -1) : "", length},
    };
    if (envelope.body.data)
        peer_receive(call->admin->node.cluster, route, &envelope, send_to_peer, call);
    else
        call_refuse_for_memory(call);
}

/* Forwarding an operator's call. */

bool call_may_forward(const struct call *call)
{
    return call->admin->node.cluster && !call->forwarded;
}

/* The sites whose token was presented, or null for the node's. The token itself is never sent. */
static json_t *describe_token_scope(const struct call *call)
{
    struct span token = call_token(call);
    if (token_matches(token, admin_token(call->admin)))
        return json_null();
    const struct config *config = admin_config(call->admin);
    json_t *sites = json_array();
    for (size_t i = 0; i < config->site_count; i++) {
        if (token_matches(token, config->sites[i].token))
            json_push(&sites, json_string(config->sites[i].name));
    }
    return sites;
}

static void note_answer(struct broadcast *broadcast, struct peer_reply *reply)
{
    struct call *call = CONTAINER_OF(broadcast, struct call, broadcast);
    if (!reply->error)
        json_object_set(call->forwarded_answers, reply->peer->name, reply->json);
}

static void on_forwarded(struct broadcast *broadcast)
{
    struct call *call = CONTAINER_OF(broadcast, struct call, broadcast);
    call->unreached &= ~broadcast->succeeded;
    call->finish(call);
}

void call_forward(struct call *call, node_set nodes, void (*finish)(struct call *call))
{
    ASSERT(call_may_forward(call));
    const char *query = evhttp_uri_get_query(evhttp_request_get_evhttp_uri(call->request));
    json_t *message =
        json_pack("{s:s, s:s, s:s, s:o, s:O?, s:o}", "method", call->route->method, "path",
                  call->route->path, "name", call->name, "query", json_text_or_null(query), "body",
                  call->body, "sites", describe_token_scope(call));
    call->site = NULL;
    call->finish = finish;
    call->unreached = nodes;
    call->forwarded_answers = json_object();
    call->broadcast = (struct broadcast){.each = note_answer, .done = on_forwarded};
    struct cluster *cluster = call->admin->node.cluster;
    broadcast_start(&call->broadcast, cluster, nodes & ~cluster_others_in(cluster, PEER_SILENT),
                    FORWARD_ROUTE, message,
                    FORWARD_TIMEOUTS * admin_config(call->admin)->cluster.node_timeout);
}

static int status_of(json_t *forwarded_answer)
{
    return (int)json_count_in(forwarded_answer, "status");
}

static void answer_as(struct call *call, json_t *forwarded_answer)
{
    const char *name;
    json_t *value;
    json_object_foreach (json_object_get(forwarded_answer, "fields"), name, value) {
        if (json_is_string(value))
            call_add_field(call, name, json_string_value(value));
    }
    call_answer(call, status_of(forwarded_answer),
                json_incref(json_object_get(forwarded_answer, "body")));
}

static void refuse_for_unreached(struct call *call, const char *consequence)
{
    struct buffer names = {0};
    nodes_append(admin_config(call->admin), call->unreached, &names);
    bool may_have_acted = call->broadcast.undecided && strcmp(call->route->method, "GET") != 0;
    call_refuse(call, 503, NULL, "%s: no answer from %.*s%s", consequence,
                SPAN_ARGS(buffer_span(&names)),
                may_have_acted ? ". The call may or may not have been carried out there" : "");
    buffer_free(&names);
}

static void finish_at_site(struct call *call)
{
    json_t *answer = json_object_iter_value(json_object_iter(call->forwarded_answers));
    if (answer)
        answer_as(call, answer);
    else
        refuse_for_unreached(call, "the call is for a node that serves the site");
}

bool call_forward_to_site(struct call *call)
{
    if (!call_may_forward(call) || site_is_served_here(admin_config(call->admin), call->site))
        return false;
    node_set serving = call->site->placement.serving;
    node_set up = serving & cluster_others_in(call->admin->node.cluster, PEER_UP);
    call_forward(call, node_bit(node_set_take(up ? &up : &serving)), finish_at_site);
    return true;
}

/* The cluster's state records a move even after the job's node has gone. Only the node's token may
 * read it there. */
static json_t *find_recorded_job(const struct call *call)
{
    json_t *scope = describe_token_scope(call);
    json_t *jobs =
        json_is_null(scope) ? move_manager_recorded_jobs(call->admin->node.move_manager) : NULL;
    json_t *job = json_incref(find_described_job(jobs, call->name));
    json_decref(jobs);
    json_decref(scope);
    return job;
}

static void finish_at_job(struct call *call)
{
    json_t *best = NULL;
    const char *node;
    json_t *answer;
    json_object_foreach (call->forwarded_answers, node, answer) {
        if (!best || status_of(answer) < status_of(best))
            best = answer;
    }
    /* Jobs end with their process, so only a node that may be alive could still have it. */
    call->unreached &= ~cluster_others_in(call->admin->node.cluster, PEER_REFUSED);
    bool found = best && status_of(best) < 400;
    json_t *recorded = found ? NULL : find_recorded_job(call);
    if (recorded)
        call_answer(call, 200, recorded);
    else if (!found && call->unreached)
        refuse_for_unreached(call, "the job is on no node within reach");
    else if (best)
        answer_as(call, best);
    else
        refuse_unknown_job(call);
}

void call_forward_to_job(struct call *call)
{
    call_forward(call, cluster_others(call->admin->node.cluster), finish_at_job);
}

/* Joining the cluster. */

static json_t *report_load(struct heartbeat_hook *hook, struct peer *from UNUSED,
                           json_t *question UNUSED)
{
    return describe_state_and_load(CONTAINER_OF(hook, struct admin, condition_hook));
}

void admin_join_cluster(struct admin *admin)
{
    struct cluster *cluster = admin->node.cluster;
    if (!cluster)
        return;
    peer_route_add(cluster, &admin->forward_route, FORWARD_ROUTE, router_handle_forwarded);
    admin->condition_hook = (struct heartbeat_hook){.name = "condition", .answer = report_load};
    heartbeat_hook_add(cluster, &admin->condition_hook);
}
