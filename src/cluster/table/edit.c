#include "cluster/table/edit.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/hash.h"
#include "cluster/calls/canvass.h"
#include "cluster/table/table.h"
#include "cluster/table/table_store.h"

#define LONGEST_BACKOFF 50
#define PATIENCES_FOR_RETRYING 3
#define MOST_SENDINGS 2

struct edits {
    struct cluster *cluster;
    struct table_store *store;
    TAILQ_HEAD(, edit) queue;
    struct timer next; /* edit, or attempt */

    /* The edit under way. */
    bool busy;
    struct edit *edit; /* NULL once it is cancelled */
    int64_t deadline;
    int64_t revision;
    json_t *proposal;
    struct faults faults;
    struct canvass canvass;

    /* What is known of the proposal's swap. */
    struct swapping {
        unsigned sendings;
        bool undecided;        /* one of them may have been made, or yet be */
        bool was_seen;         /* the proposal has come back as the table */
        struct buffer problem; /* with the first that failed */
    } swapping;
};

static void forget_attempt(struct edits *edits)
{
    json_decref(edits->proposal);
    edits->proposal = NULL;
    faults_free(&edits->faults);
    buffer_free(&edits->swapping.problem);
    edits->swapping = (struct swapping){0};
}

static void finish(struct edits *edits, enum edit_result result, const char *problem)
{
    struct edit *edit = edits->edit;
    edits->edit = NULL;
    if (edit) {
        edit->edits = NULL;
        edit->problem = problem;
        edit->done(edit, result);
    }
    forget_attempt(edits);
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
    forget_attempt(edits);
    timer_set(&edits->next, 1 + (int64_t)(random_number() % LONGEST_BACKOFF));
}

/* One that was down a moment ago may be up now, and costs no wait if it is not. */
static node_set within_reach(const struct cluster *cluster)
{
    return cluster_others(cluster) & ~cluster_others_in(cluster, PEER_SILENT);
}

static void send_proposal(struct edits *edits, const char *route,
                          void (*each)(struct canvass *canvass, struct peer_reply *reply),
                          void (*done)(struct canvass *canvass))
{
    edits->canvass = (struct canvass){.each = each, .done = done};
    canvass_start(&edits->canvass, edits->cluster, within_reach(edits->cluster), route,
                  json_incref(edits->proposal), 0);
}

/* The steps, from last to first. */

static void on_spread(struct canvass *canvass)
{
    struct edits *edits = CONTAINER_OF(canvass, struct edits, canvass);
    struct cluster *cluster = edits->cluster;
    node_set reached = canvass->succeeded;
    if (table_mark_of(cluster->control->overrides).changed >=
        table_mark_of(edits->proposal).changed)
        reached |= node_bit(cluster->self->index);
    if (edits->edit)
        edits->edit->unreached = config_all_nodes(cluster_config(cluster)) & ~reached;
    finish(edits, EDIT_DONE, NULL);
}

static void spread(struct edits *edits)
{
    table_accept(edits->cluster->table, edits->proposal);
    send_proposal(edits, TABLE_PUSH_ROUTE, NULL, on_spread);
}

static void send_swap(struct edits *edits);

void edits_note_table(struct edits *edits, json_t *table)
{
    edits->swapping.was_seen |= edits->swapping.sendings > 0 && json_equal(table, edits->proposal);
}

/* The change must not be run again unless it is known not to have been made, or a DELETE that
 * worked would find nothing to delete. The same swap is safe to send again: one at most is made. */
static void on_read_back(void *context, const struct store_outcome *outcome)
{
    struct edits *edits = context;
    struct swapping *swapping = &edits->swapping;
    bool was_read = outcome->status == STORE_DONE;
    if (was_read)
        edits_note_table(edits, outcome->table);
    bool can_tell = was_read && swapping->undecided;
    bool is_unchanged = outcome->revision == edits->revision;
    if (swapping->was_seen)
        spread(edits);
    else if (can_tell && is_unchanged && swapping->sendings < MOST_SENDINGS)
        send_swap(edits);
    else if (can_tell && !is_unchanged &&
             table_mark_of(outcome->table).version == table_mark_of(edits->proposal).version)
        try_again(edits, STORE_OVERTAKEN);
    else
        give_up(edits, buffer_string(&swapping->problem) ? swapping->problem.data : "out of memory",
                !swapping->undecided);
}

static void on_swapped(void *context, const struct store_outcome *outcome)
{
    struct edits *edits = context;
    struct swapping *swapping = &edits->swapping;
    swapping->undecided |= outcome->status == STORE_UNKNOWN;
    if (outcome->status == STORE_DONE) {
        spread(edits);
    } else if (outcome->status == STORE_AGAIN && !swapping->undecided) {
        try_again(edits, outcome->problem);
    } else {
        if (swapping->problem.length == 0)
            buffer_append(&swapping->problem, span_of(outcome->problem));
        edits->store->read(edits->store, on_read_back, edits);
    }
}

static void send_swap(struct edits *edits)
{
    edits->swapping.sendings++;
    edits->store->swap(edits->store, edits->revision, edits->proposal, on_swapped, edits);
}

static void swap(struct edits *edits)
{
    if (faults_any(&edits->faults) || !edits->edit)
        finish(edits, EDIT_INVALID, NULL);
    else
        send_swap(edits);
}

static void on_checked(struct canvass *canvass)
{
    swap(CONTAINER_OF(canvass, struct edits, canvass));
}

static void note_objection(struct canvass *canvass, struct peer_reply *reply)
{
    struct faults *faults = &CONTAINER_OF(canvass, struct edits, canvass)->faults;
    const char *field = json_string_value(json_object_get(reply->json, "field"));
    if (reply->status == 422)
        faults_add(faults, (struct source){"request", 0},
                   field ? memory_pool_copy(&faults->pool, span_of(field)) : NULL,
                   "node %s objects: %s", reply->peer->name, reply->error);
}

static bool differs_in(json_t *a, json_t *b, const char *member)
{
    a = json_object_get(a, member);
    b = json_object_get(b, member);
    return a != b && !json_equal(a, b);
}

/* Other nodes may have other files, and other certificates on their disks. */
static void check(struct edits *edits, json_t *base)
{
    json_t *proposal = edits->proposal;
    edits->faults.pool.failed |= !table_succeed(proposal, base, clock_wall());
    if ((differs_in(proposal, base, "sites") || differs_in(proposal, base, "moves")) &&
        control_check(edits->cluster->control, proposal, &edits->faults))
        send_proposal(edits, TABLE_CHECK_ROUTE, note_objection, on_checked);
    else
        swap(edits);
}

static void propose(struct edits *edits, json_t *stored)
{
    json_t *current = table_current(edits->cluster->table);
    struct table_mark mine = table_mark_of(current);
    bool is_behind =
        table_is_blank(stored) ? !table_is_blank(current) : table_gives_way_to(stored, &mine);
    json_t *base = is_behind ? current : stored;
    edits->proposal = json_deep_copy(base);
    if (!edits->proposal)
        give_up(edits, "out of memory", true);
    else if (!edits->edit || edits->edit->change(edits->edit, edits->proposal) == EDIT_REFUSED)
        finish(edits, EDIT_REFUSED, NULL);
    else if (faults_any(&edits->faults))
        finish(edits, EDIT_INVALID, NULL);
    else if (!json_equal(edits->proposal, base) ||
             (!table_mark_of(base).lineage[0] && !table_is_blank(base)))
        check(edits, base);
    else if (base != stored)
        swap(edits);
    else
        spread(edits);
}

static void on_read(void *context, const struct store_outcome *outcome)
{
    struct edits *edits = context;
    if (outcome->status == STORE_AGAIN)
        try_again(edits, outcome->problem);
    else if (outcome->status != STORE_DONE)
        give_up(edits, outcome->problem, true);
    if (outcome->status != STORE_DONE)
        return;
    edits->revision = outcome->revision;
    json_t *stored = json_incref(outcome->table);
    table_note_stored(edits->cluster->table, stored);
    struct table_mark mark = table_mark_of(stored);
    struct table_mark mine = table_mark_of(table_current(edits->cluster->table));
    /* A store that has lost its table gets the best that any node has. */
    if ((!mark.lineage[0] || mark.changed < mine.changed) &&
        !table_has_caught_up(edits->cluster->table))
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
        edits->deadline = clock_steady() + PATIENCES_FOR_RETRYING * table_patience(edits->cluster);
        TAILQ_REMOVE(&edits->queue, edits->edit, link);
    }
    if (edits->busy)
        edits->store->read(edits->store, on_read, edits);
}

void edit_start(struct cluster *cluster, struct edit *edit)
{
    struct edits *edits = edit->edits = table_edits(cluster->table);
    edit->faults = &edits->faults;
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

struct edits *edits_create(struct cluster *cluster, struct table_store *store)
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
    canvass_cancel(&edits->canvass);
    timer_destroy(&edits->next);
    forget_attempt(edits);
    free(edits);
}
