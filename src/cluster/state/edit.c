#include "cluster/state/edit.h"

#include <stdlib.h>

#include "base/assert.h"
#include "base/clock.h"
#include "base/hash.h"
#include "cluster/peers/broadcast.h"
#include "cluster/state/cluster_state.h"
#include "cluster/state/state_store.h"

#define LONGEST_BACKOFF 50
#define RETRY_TIMEOUTS 3
#define MOST_SWAPS 2

struct edits {
    struct cluster *cluster;
    struct state_store *store;
    TAILQ_HEAD(, edit) queue;
    struct timer next; /* starts the next edit, or the next attempt at this one */

    /* The edit under way. */
    bool busy;
    struct edit *edit; /* NULL once it is cancelled */
    int64_t deadline;
    int64_t revision;
    json_t *proposal;
    struct config_errors errors;
    struct broadcast broadcast;

    /* The swaps that have been sent for this proposal. */
    struct swap_record {
        unsigned sent;
        bool undecided;        /* one of them may have been made, or may yet be */
        bool was_seen;         /* the proposal has come back as the state */
        struct buffer problem; /* of the first that failed */
    } swaps;
};

static void reset_attempt(struct edits *edits)
{
    json_decref(edits->proposal);
    edits->proposal = NULL;
    errors_free(&edits->errors);
    buffer_free(&edits->swaps.problem);
    edits->swaps = (struct swap_record){0};
}

static void finish(struct edits *edits, enum edit_result result, const char *problem)
{
    ASSERT(edits->busy);
    struct edit *edit = edits->edit;
    edits->edit = NULL;
    if (edit) {
        edit->edits = NULL;
        edit->problem = problem;
        edit->done(edit, result);
    }
    reset_attempt(edits);
    edits->busy = false;
    timer_set(&edits->next, 0);
}

static void give_up(struct edits *edits, const char *problem, bool is_certain)
{
    struct buffer text = {0};
    buffer_printf(&text, "%s. %s", problem,
                  is_certain ? "Nothing was changed, and every node goes on serving"
                             : "The change may or may not have been made");
    finish(edits, EDIT_UNAVAILABLE, buffer_string(&text) ? text.data : problem);
    buffer_free(&text);
}

static void try_again(struct edits *edits, const char *problem)
{
    if (clock_steady() >= edits->deadline) {
        give_up(edits, problem, true);
        return;
    }
    reset_attempt(edits);
    timer_set(&edits->next, 1 + (int64_t)(random_number() % LONGEST_BACKOFF));
}

/* Includes nodes that are down: one may have just come back, and if not it refuses at once. */
static node_set within_reach(const struct cluster *cluster)
{
    return cluster_others(cluster) & ~cluster_others_in(cluster, PEER_SILENT);
}

static void send_proposal(struct edits *edits, const char *route,
                          void (*each)(struct broadcast *broadcast, struct peer_reply *reply),
                          void (*done)(struct broadcast *broadcast))
{
    edits->broadcast = (struct broadcast){.each = each, .done = done};
    broadcast_start(&edits->broadcast, edits->cluster, within_reach(edits->cluster), route,
                    json_incref(edits->proposal), 0);
}

/* The steps, from last to first. */

static void on_published(struct broadcast *broadcast)
{
    struct edits *edits = CONTAINER_OF(broadcast, struct edits, broadcast);
    struct cluster *cluster = edits->cluster;
    node_set reached = broadcast->succeeded;
    if (state_version_of(cluster->config_manager->overrides).changed >=
        state_version_of(edits->proposal).changed)
        reached |= node_bit(cluster->self->index);
    if (edits->edit)
        edits->edit->unreached = config_all_nodes(cluster_config(cluster)) & ~reached;
    finish(edits, EDIT_DONE, NULL);
}

static void publish(struct edits *edits)
{
    cluster_state_accept(edits->cluster->state, edits->proposal);
    send_proposal(edits, STATE_PUSH_ROUTE, NULL, on_published);
}

static void send_swap(struct edits *edits);

void edits_note_state(struct edits *edits, json_t *state)
{
    edits->swaps.was_seen |= edits->swaps.sent > 0 && json_equal(state, edits->proposal);
}

/* `change` may run again only if the swap is known not to have been made, or a DELETE that worked
 * would find nothing to delete. Sending the same swap again is safe, as at most one can succeed. */
static void on_read_back(struct edits *edits, const struct state_store_result *result)
{
    struct swap_record *swaps = &edits->swaps;
    bool was_read = result->status == STATE_STORE_DONE;
    if (was_read)
        edits_note_state(edits, result->state);
    bool can_tell = was_read && swaps->undecided;
    bool is_unchanged = result->revision == edits->revision;
    if (swaps->was_seen)
        publish(edits);
    else if (can_tell && is_unchanged && swaps->sent < MOST_SWAPS)
        send_swap(edits);
    else if (can_tell && !is_unchanged &&
             state_version_of(result->state).number == state_version_of(edits->proposal).number)
        try_again(edits, STATE_STORE_OVERTAKEN);
    else
        give_up(edits, buffer_string(&swaps->problem) ? swaps->problem.data : "out of memory",
                !swaps->undecided);
}

static void on_swapped(struct edits *edits, const struct state_store_result *result)
{
    struct swap_record *swaps = &edits->swaps;
    swaps->undecided |= result->status == STATE_STORE_UNKNOWN;
    if (result->status == STATE_STORE_DONE) {
        publish(edits);
    } else if (result->status == STATE_STORE_AGAIN && !swaps->undecided) {
        try_again(edits, result->problem);
    } else {
        if (swaps->problem.length == 0)
            buffer_append(&swaps->problem, span_of(result->problem));
        edits->store->read(edits->store, on_read_back);
    }
}

static void send_swap(struct edits *edits)
{
    ASSERT(edits->proposal && edits->swaps.sent < MOST_SWAPS);
    edits->swaps.sent++;
    edits->store->swap(edits->store, edits->revision, edits->proposal, on_swapped);
}

static void swap(struct edits *edits)
{
    if (errors_any(&edits->errors) || !edits->edit)
        finish(edits, EDIT_INVALID, NULL);
    else
        send_swap(edits);
}

static void on_checked(struct broadcast *broadcast)
{
    swap(CONTAINER_OF(broadcast, struct edits, broadcast));
}

static void note_objection(struct broadcast *broadcast, struct peer_reply *reply)
{
    struct config_errors *errors = &CONTAINER_OF(broadcast, struct edits, broadcast)->errors;
    const char *field = json_string_value(json_object_get(reply->json, "field"));
    if (reply->status == 422)
        errors_add(errors, (struct source_location){"request", 0},
                   field ? memory_pool_copy(&errors->pool, span_of(field)) : NULL,
                   "node %s objects: %s", reply->peer->name, reply->error);
}

static bool differs_in(json_t *a, json_t *b, const char *member)
{
    a = json_object_get(a, member);
    b = json_object_get(b, member);
    return a != b && !json_equal(a, b);
}

/* Every node validates the proposal, since each has its own file and certificates. */
static void check(struct edits *edits, json_t *base)
{
    json_t *proposal = edits->proposal;
    edits->errors.pool.failed |= !state_set_next_version(proposal, base, clock_wall());
    if ((differs_in(proposal, base, "sites") || differs_in(proposal, base, "moves")) &&
        config_manager_check(edits->cluster->config_manager, proposal, &edits->errors))
        send_proposal(edits, STATE_CHECK_ROUTE, note_objection, on_checked);
    else
        swap(edits);
}

static void propose(struct edits *edits, json_t *stored)
{
    json_t *current = cluster_state_current(edits->cluster->state);
    struct state_version mine = state_version_of(current);
    bool is_behind =
        state_is_blank(stored) ? !state_is_blank(current) : state_is_superseded_by(stored, &mine);
    json_t *base = is_behind ? current : stored;
    edits->proposal = json_deep_copy(base);
    if (!edits->proposal)
        give_up(edits, "out of memory", true);
    else if (!edits->edit || edits->edit->change(edits->edit, edits->proposal) == EDIT_REFUSED)
        finish(edits, EDIT_REFUSED, NULL);
    else if (errors_any(&edits->errors))
        finish(edits, EDIT_INVALID, NULL);
    else if (!json_equal(edits->proposal, base) ||
             (!state_version_of(base).lineage[0] && !state_is_blank(base)))
        check(edits, base);
    else if (base != stored)
        swap(edits);
    else
        publish(edits);
}

static void on_read(struct edits *edits, const struct state_store_result *result)
{
    if (result->status == STATE_STORE_AGAIN)
        try_again(edits, result->problem);
    else if (result->status != STATE_STORE_DONE)
        give_up(edits, result->problem, true);
    if (result->status != STATE_STORE_DONE)
        return;
    edits->revision = result->revision;
    json_t *stored = json_incref(result->state);
    cluster_state_note_stored(edits->cluster->state, stored);
    struct state_version version = state_version_of(stored);
    struct state_version mine = state_version_of(cluster_state_current(edits->cluster->state));
    /* A store that has lost its state must get the latest that any node has. */
    if ((!version.lineage[0] || version.changed < mine.changed) &&
        !cluster_state_has_caught_up(edits->cluster->state))
        try_again(edits, "this node is still catching up with the others");
    else
        propose(edits, stored);
    json_decref(stored);
}

static void attempt(struct timer *timer)
{
    struct edits *edits = CONTAINER_OF(timer, struct edits, next);
    if (!edits->busy && !TAILQ_EMPTY(&edits->queue)) {
        edits->busy = true;
        edits->edit = TAILQ_FIRST(&edits->queue);
        edits->deadline = clock_steady() + RETRY_TIMEOUTS * state_write_timeout(edits->cluster);
        TAILQ_REMOVE(&edits->queue, edits->edit, link);
    }
    if (edits->busy)
        edits->store->read(edits->store, on_read);
}

void edit_start(struct cluster *cluster, struct edit *edit)
{
    ASSERT_ON_LOOP(cluster->loop);
    ASSERT(edit_is_idle(edit));
    struct edits *edits = edit->edits = cluster->edits;
    edit->errors = &edits->errors;
    edit->unreached = 0;
    TAILQ_INSERT_TAIL(&edits->queue, edit, link);
    if (!edits->busy)
        timer_set(&edits->next, 0);
}

void edit_cancel(struct edit *edit)
{
    struct edits *edits = edit->edits;
    if (edits && edits->edit == edit)
        edits->edit = NULL;
    else if (edits)
        TAILQ_REMOVE(&edits->queue, edit, link);
    edit->edits = NULL;
}

struct edits *edits_create(struct cluster *cluster, struct state_store *store)
{
    struct edits *edits = malloc(sizeof *edits);
    if (!edits)
        return NULL;
    *edits = (struct edits){.cluster = cluster, .store = store};
    TAILQ_INIT(&edits->queue);
    timer_init(&edits->next, cluster->loop, attempt);
    return edits;
}

void edits_destroy(struct edits *edits)
{
    if (!edits)
        return;
    broadcast_cancel(&edits->broadcast);
    timer_destroy(&edits->next);
    reset_attempt(edits);
    free(edits);
}
