/* The routes that move sites and their content between nodes. */
#include "admin/private.h"
#include "base/log.h"
#include "base/spelling.h"
#include "site/values/types.h"

/* Each step returns whether the call goes on, and otherwise has refused it. */

static bool check_cluster(struct call *call)
{
    if (call->admin->node.move_manager)
        return true;
    call_refuse(call, 409, NULL, "this server is in no cluster: its file has no [node] sections");
    return false;
}

static struct peer *find_node(struct call *call, int status, const char *field, const char *name)
{
    struct cluster *cluster = call->admin->node.cluster;
    struct peer *peer = cluster_find_peer(cluster, name);
    if (peer)
        return peer;
    struct spelling spelling = {.typed = span_of(name)};
    for (size_t i = 0; i < cluster->peer_count; i++)
        spelling_offer(&spelling, cluster->peers[i].name);
    struct config_errors phrases = {0};
    call_refuse(call, status, field, "there is no node %s%s",
                errors_quote(&phrases, spelling.typed), errors_suggest(&phrases, spelling.nearest));
    errors_free(&phrases);
    return NULL;
}

static bool read_nodes(struct call *call, const char *field, node_set *nodes)
{
    json_t *names = call_member(call, field);
    *nodes = 0;
    for (size_t i = 0; i == 0 || i < json_array_size(names); i++) {
        const char *name = json_string_value(json_array_get(names, i));
        if (!name) {
            call_refuse(call, 422, field, "must be a list of one or more nodes' names");
            return false;
        }
        struct peer *peer = find_node(call, 422, field, name);
        if (!peer)
            return false;
        *nodes |= node_bit(peer->index);
    }
    return true;
}

/* Takes a size as move_bandwidth is written, or a number. */
static bool read_bandwidth(struct call *call, json_t *value, uint64_t *bandwidth)
{
    struct buffer text = {0};
    if (json_is_string(value))
        buffer_append(&text, span_of(json_string_value(value)));
    else
        json_append(&text, value, JSON_ENCODE_ANY);
    struct config_errors errors = {.pool.failed = text.failed};
    const struct value_range range = {.minimum = LOWEST_BANDWIDTH, .maximum = HIGHEST_BANDWIDTH};
    const struct value_input input = {.key = "bandwidth",
                                      .text = buffer_span(&text),
                                      .source = {"request", 0},
                                      .range = &range,
                                      .pool = &errors.pool,
                                      .errors = &errors};
    type_size_or_zero.parse(&input, bandwidth);
    bool is_good = !errors_any(&errors);
    if (!is_good)
        call_refuse_errors(call, 422, &errors);
    errors_free(&errors);
    buffer_free(&text);
    return is_good;
}

static bool read_pace(struct call *call, struct move_request *request)
{
    json_t *bandwidth = call_member(call, "bandwidth");
    request->cold = json_is_false(call_member(call, "warm"));
    uint64_t usual = request->pace.bandwidth = admin_config(call->admin)->cluster.move_bandwidth;
    if (!read_rate(call, "objects", &request->pace.rate) ||
        (bandwidth && !read_bandwidth(call, bandwidth, &request->pace.bandwidth)))
        return false;
    /* A site's token may slow a push down, but only the node's token may exceed move_bandwidth. */
    if (!call->has_node_token && usual > 0 &&
        (request->pace.bandwidth == 0 || request->pace.bandwidth > usual))
        request->pace.bandwidth = usual;
    return true;
}

static void on_move_answer(void *context, const struct move_answer *answer)
{
    struct call *call = context;
    if (answer->job)
        log_line("admin: began job %s (%s %s)", answer->job->id, answer->job->kind->name,
                 answer->job->subject);
    if (answer->result == EDIT_DONE)
        answer_with_job(call, answer->job);
    else if (answer->result == EDIT_INVALID)
        call_refuse_errors(call, 422, answer->errors);
    else
        call_refuse(call, answer->result == EDIT_REFUSED ? 409 : 503, NULL, "%s", answer->problem);
}

static void request_move(struct call *call, enum move_kind kind, const char *subject,
                         node_set nodes)
{
    struct move_request request = {kind, subject, nodes, .answer = on_move_answer, .context = call};
    if (read_pace(call, &request) && !move_manager_submit(call->admin->node.move_manager, &request))
        call_refuse_for_memory(call);
}

void put_nodes(struct call *call)
{
    static const struct body_member members[] = {
        {"nodes", JSON_ARRAY},   {"warm", JSON_TRUE}, {"rate", JSON_REAL},
        {"bandwidth", JSON_ANY}, {NULL, JSON_NULL},
    };
    node_set nodes;
    if (check_cluster(call) && call_check_members(call, members) &&
        read_nodes(call, "nodes", &nodes))
        request_move(call, MOVE_SITE, call->site->name, nodes);
}

void post_drain(struct call *call)
{
    static const struct body_member members[] = {
        {"to", JSON_ARRAY},      {"warm", JSON_TRUE}, {"rate", JSON_REAL},
        {"bandwidth", JSON_ANY}, {NULL, JSON_NULL},
    };
    if (!check_cluster(call) || !call_check_members(call, members))
        return;
    node_set nodes = config_all_nodes(admin_config(call->admin));
    struct peer *peer = find_node(call, 404, NULL, call->name);
    if (peer && (!call_member(call, "to") || read_nodes(call, "to", &nodes)))
        request_move(call, MOVE_DRAIN, peer->name, nodes);
}

void post_push(struct call *call)
{
    static const struct body_member members[] = {
        {"to", JSON_STRING}, {"rate", JSON_REAL}, {"bandwidth", JSON_ANY}, {NULL, JSON_NULL}};
    if (!check_cluster(call) || !call_check_members(call, members))
        return;
    struct peer *peer = find_node(call, 422, "to", json_string_value(call_member(call, "to")));
    if (peer)
        request_move(call, MOVE_PUSH, call->site->name, node_bit(peer->index));
}

/* Cancelling. */

static enum edit_result reap(struct edit *edit, json_t *state)
{
    move_manager_reap(CONTAINER_OF(edit, struct call, edit)->admin->node.move_manager, state,
                      edit->errors);
    return EDIT_DONE;
}

/* The job has stopped even if the state could not be changed, which the manager then retries. */
static void on_reaped(struct edit *edit, enum edit_result result UNUSED)
{
    get_job(CONTAINER_OF(edit, struct call, edit));
}

void answer_once_reaped(struct call *call)
{
    call->edit = (struct edit){.change = reap, .done = on_reaped};
    edit_start(call->admin->node.cluster, &call->edit);
}
