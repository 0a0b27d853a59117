/* The state store for a cluster without etcd: the first node, the primary, holds the master copy.
 * The manual and the API call that node the keeper. The others see its changes through heartbeats.
 * The revision is the state's `changed`. */
#include <stdlib.h>

#include "cluster/peers/peer_call.h"
#include "cluster/peers/peer_router.h"
#include "cluster/state/cluster_state.h"
#include "cluster/state/state_store.h"

#define READ_ROUTE "keeper-read"
#define SWAP_ROUTE "keeper-swap"

struct primary_store {
    struct state_store store;
    struct cluster *cluster;
    struct peer_route read_route;
    struct peer_route swap_route;

    /* The read or swap under way. */
    state_store_done *done;
    json_t *proposal; /* NULL for a read */
    int64_t revision;
    struct peer_call call;
    struct task local_task;
};

/* On the primary. */

/* Reads the state or, given a `proposal`, swaps it. A primary that has just started may have lost
 * its folder, so it first waits to learn what the other nodes have. */
static struct state_store_result read_or_swap(struct cluster *cluster, json_t *proposal,
                                              int64_t revision, struct buffer *problem)
{
    struct state_store_result result = {STATE_STORE_AGAIN,
                                        .state = cluster_state_current(cluster->state)};
    result.revision = state_version_of(result.state).changed;
    if (!cluster_state_has_caught_up(cluster->state))
        result.problem = "the table's keeper is still catching up with the other nodes";
    else if (proposal && revision != result.revision)
        result.problem = STATE_STORE_OVERTAKEN;
    else if (!proposal || cluster_state_commit(cluster->state, proposal, problem))
        result.status = STATE_STORE_DONE;
    else
        result = (struct state_store_result){STATE_STORE_FAILED, .problem = buffer_string(problem)
                                                                                ? problem->data
                                                                                : "out of memory"};
    return result;
}

static void serve(struct peer_request *request, json_t *proposal)
{
    struct cluster *cluster = request->cluster;
    if (cluster->self->index != 0) {
        peer_refuse(request, 500, "it is not the first [node] in its own file");
        return;
    }
    struct buffer problem = {0};
    struct state_store_result result =
        read_or_swap(cluster, proposal,
                     json_integer_value(json_object_get(request->json, "revision")), &problem);
    if (result.status == STATE_STORE_DONE)
        peer_answer_json(request, 200, proposal ? json_object() : json_incref(result.state));
    else
        peer_refuse(request, result.status == STATE_STORE_AGAIN ? 409 : 500, "%s", result.problem);
    buffer_free(&problem);
}

static void serve_read(struct peer_route *route UNUSED, struct peer_request *request)
{
    serve(request, NULL);
}

static void serve_swap(struct peer_route *route UNUSED, struct peer_request *request)
{
    json_t *proposal = json_object_get(request->json, "table");
    const char *problem = state_validate(proposal);
    if (problem)
        peer_refuse(request, 422, "it cannot read the new table: %s", problem);
    else
        serve(request, proposal);
}

/* On any node. */

static void finish(struct primary_store *primary, const struct state_store_result *result)
{
    json_decref(primary->proposal);
    primary->proposal = NULL;
    primary->done(primary->cluster->edits, result);
}

static void run_locally(struct task *task)
{
    struct primary_store *primary = CONTAINER_OF(task, struct primary_store, local_task);
    struct buffer problem = {0};
    struct state_store_result result =
        read_or_swap(primary->cluster, primary->proposal, primary->revision, &problem);
    finish(primary, &result);
    buffer_free(&problem);
}

static void on_reply(struct peer_call *call, struct peer_reply *reply)
{
    struct primary_store *primary = CONTAINER_OF(call, struct primary_store, call);
    const char *error =
        reply->error || primary->proposal ? reply->error : state_validate(reply->json);
    struct state_store_result result = {STATE_STORE_DONE, NULL, reply->json,
                                        state_version_of(reply->json).changed};
    struct buffer problem = {0};
    if (reply->status == 409) {
        result = (struct state_store_result){STATE_STORE_AGAIN, .problem = error};
    } else if (error) {
        bool lost = primary->proposal && reply->status == 0 && !reply->unsent;
        buffer_printf(&problem, "the table's keeper, node %s, %s: %s", reply->peer->name,
                      reply->status == 0 ? "is unreachable" : "cannot be used", error);
        result =
            (struct state_store_result){lost ? STATE_STORE_UNKNOWN : STATE_STORE_FAILED,
                                        .problem = buffer_string(&problem) ? problem.data : error};
    }
    finish(primary, &result);
    buffer_free(&problem);
}

static void swap(struct state_store *store, int64_t revision, json_t *state, state_store_done *done)
{
    struct primary_store *primary = CONTAINER_OF(store, struct primary_store, store);
    primary->done = done;
    primary->proposal = json_incref(state);
    primary->revision = revision;
    if (store->primary == primary->cluster->self)
        task_post(&primary->local_task);
    else
        peer_call_json(&primary->call, store->primary, state ? SWAP_ROUTE : READ_ROUTE,
                       json_pack("{s:I, s:O*}", "revision", (json_int_t)revision, "table", state),
                       state_write_timeout(primary->cluster), on_reply);
}

static void read_state(struct state_store *store, state_store_done *done)
{
    swap(store, 0, NULL, done);
}

static const char *store_error(struct state_store *store)
{
    if (store->primary->health->state == PEER_UP)
        return NULL;
    return store->primary->error[0] ? store->primary->error : "it has not answered yet";
}

static void destroy(struct state_store *store)
{
    struct primary_store *primary = CONTAINER_OF(store, struct primary_store, store);
    peer_call_cancel(&primary->call);
    task_cancel(&primary->local_task);
    json_decref(primary->proposal);
    free(primary);
}

struct state_store *primary_store_create(struct cluster *cluster)
{
    struct primary_store *primary = malloc(sizeof *primary);
    if (!primary)
        return NULL;
    *primary = (struct primary_store){
        .store = {read_state, swap, destroy, store_error, &cluster->peers[0]}, .cluster = cluster};
    task_init(&primary->local_task, cluster->loop, run_locally);
    peer_route_add(cluster, &primary->read_route, READ_ROUTE, serve_read);
    peer_route_add(cluster, &primary->swap_route, SWAP_ROUTE, serve_swap);
    return &primary->store;
}
