/* The store that needs nothing but Larder: the first node's copy of the table is the table.
 * The other nodes watch it through their heartbeats. A table's `changed` is its revision. */
#include <stdlib.h>

#include "cluster/calls/peer_call.h"
#include "cluster/calls/peer_route.h"
#include "cluster/table/table.h"
#include "cluster/table/table_store.h"

#define READ_ROUTE "keeper-read"
#define SWAP_ROUTE "keeper-swap"

struct keeper_store {
    struct table_store store;
    struct cluster *cluster;
    struct peer_route read_route;
    struct peer_route swap_route;

    /* The read or swap under way. */
    store_done *done;
    void *context;
    json_t *proposal; /* NULL for a read */
    int64_t revision;
    struct peer_call call;
    struct task locally;
};

/* On the keeper. */

/* Reads, or with a `proposal` swaps. A keeper that has just started may have lost its folder, so it
 * first hears what the others have. */
static struct store_outcome keep(struct cluster *cluster, json_t *proposal, int64_t revision,
                                 struct buffer *problem)
{
    struct store_outcome outcome = {STORE_AGAIN, .table = table_current(cluster->table)};
    outcome.revision = table_mark_of(outcome.table).changed;
    if (!table_has_caught_up(cluster->table))
        outcome.problem = "the table's keeper is still catching up with the other nodes";
    else if (proposal && revision != outcome.revision)
        outcome.problem = STORE_OVERTAKEN;
    else if (!proposal || table_commit(cluster->table, proposal, problem))
        outcome.status = STORE_DONE;
    else
        outcome = (struct store_outcome){
            STORE_FAILED, .problem = buffer_string(problem) ? problem->data : "out of memory"};
    return outcome;
}

static void serve(struct peer_request *request, json_t *proposal)
{
    struct cluster *cluster = request->cluster;
    if (cluster->self->index != 0) {
        peer_refuse(request, 500, "it is not the first [node] in its own file");
        return;
    }
    struct buffer problem = {0};
    struct store_outcome outcome =
        keep(cluster, proposal, json_integer_value(json_object_get(request->json, "revision")),
             &problem);
    if (outcome.status == STORE_DONE)
        peer_answer_json(request, 200, proposal ? json_object() : json_incref(outcome.table));
    else
        peer_refuse(request, outcome.status == STORE_AGAIN ? 409 : 500, "%s", outcome.problem);
    buffer_free(&problem);
}

static void serve_read(struct peer_route *route UNUSED, struct peer_request *request)
{
    serve(request, NULL);
}

static void serve_swap(struct peer_route *route UNUSED, struct peer_request *request)
{
    json_t *proposal = json_object_get(request->json, "table");
    const char *problem = table_check_form(proposal);
    if (problem)
        peer_refuse(request, 422, "it cannot read the new table: %s", problem);
    else
        serve(request, proposal);
}

/* On any node. */

static void finish(struct keeper_store *keeper, const struct store_outcome *outcome)
{
    json_decref(keeper->proposal);
    keeper->proposal = NULL;
    keeper->done(keeper->context, outcome);
}

static void run_locally(struct task *task)
{
    struct keeper_store *keeper = CONTAINER_OF(task, struct keeper_store, locally);
    struct buffer problem = {0};
    struct store_outcome outcome =
        keep(keeper->cluster, keeper->proposal, keeper->revision, &problem);
    finish(keeper, &outcome);
    buffer_free(&problem);
}

static void on_reply(struct peer_call *call, struct peer_reply *reply)
{
    struct keeper_store *keeper = CONTAINER_OF(call, struct keeper_store, call);
    const char *error =
        reply->error || keeper->proposal ? reply->error : table_check_form(reply->json);
    struct store_outcome outcome = {STORE_DONE, NULL, reply->json,
                                    table_mark_of(reply->json).changed};
    struct buffer problem = {0};
    if (reply->status == 409) {
        outcome = (struct store_outcome){STORE_AGAIN, .problem = error};
    } else if (error) {
        bool lost = keeper->proposal && reply->status == 0 && !reply->unsent;
        buffer_printf(&problem, "the table's keeper, node %s, %s: %s", reply->peer->name,
                      reply->status == 0 ? "is unreachable" : "cannot be used", error);
        outcome = (struct store_outcome){lost ? STORE_UNKNOWN : STORE_FAILED,
                                         .problem = buffer_string(&problem) ? problem.data : error};
    }
    finish(keeper, &outcome);
    buffer_free(&problem);
}

static void swap(struct table_store *store, int64_t revision, json_t *table, store_done *done,
                 void *context)
{
    struct keeper_store *keeper = CONTAINER_OF(store, struct keeper_store, store);
    keeper->done = done;
    keeper->context = context;
    keeper->proposal = json_incref(table);
    keeper->revision = revision;
    if (store->keeper == keeper->cluster->self)
        task_post(&keeper->locally);
    else
        peer_call_json(&keeper->call, store->keeper, table ? SWAP_ROUTE : READ_ROUTE,
                       json_pack("{s:I, s:O*}", "revision", (json_int_t)revision, "table", table),
                       table_patience(keeper->cluster), on_reply);
}

static void read_table(struct table_store *store, store_done *done, void *context)
{
    swap(store, 0, NULL, done, context);
}

static const char *trouble(struct table_store *store)
{
    if (store->keeper->health->state == PEER_UP)
        return NULL;
    return store->keeper->trouble[0] ? store->keeper->trouble : "it has not answered yet";
}

static void destroy(struct table_store *store)
{
    struct keeper_store *keeper = CONTAINER_OF(store, struct keeper_store, store);
    peer_call_cancel(&keeper->call);
    task_cancel(&keeper->locally);
    json_decref(keeper->proposal);
    free(keeper);
}

struct table_store *keeper_store_create(struct cluster *cluster)
{
    struct keeper_store *keeper = malloc(sizeof *keeper);
    if (!keeper)
        return NULL;
    *keeper = (struct keeper_store){
        .store = {read_table, swap, destroy, trouble, &cluster->peers[0]}, .cluster = cluster};
    task_init(&keeper->locally, cluster->loop, run_locally);
    peer_route_add(cluster, &keeper->read_route, READ_ROUTE, serve_read);
    peer_route_add(cluster, &keeper->swap_route, SWAP_ROUTE, serve_swap);
    return &keeper->store;
}
