#include "cluster/table/table.h"

#include <stdlib.h>

#include "base/log.h"
#include "cluster/calls/peer_call.h"
#include "cluster/calls/peer_route.h"
#include "cluster/heartbeat.h"
#include "cluster/table/before_joining.h"
#include "cluster/table/edit.h"
#include "cluster/table/table_store.h"

#define PULL_ROUTE "table-pull"
#define RETRY_DELAY SECOND

/* How much of what this node brought is offered to the store. Each is tried when the last fails. */
enum bringing {
    BRING_ALL,
    BRING_THE_VALID,
    BRING_NONE,
};

struct table {
    struct cluster *cluster;
    struct table_store *store;
    struct edits *edits;
    json_t *current;
    struct buffer unusable; /* why `current` is not in force, if it is not */

    struct heartbeat_hook hook;
    struct peer_route check_route, push_route, pull_route;
    struct peer_call pull;

    /* The edit that gives the store what only this node has. */
    struct edit mending;
    struct timer mend_later;
    json_t *brought; /* overrides from before this node joined, or with sites set aside; or NULL */
    enum bringing bringing;

    LIST_HEAD(, table_watcher) watchers;
    struct task tell_watchers;
};

json_t *table_current(const struct table *table)
{
    return table->current;
}

struct edits *table_edits(const struct table *table)
{
    return table->edits;
}

void table_watch(struct table *table, struct table_watcher *watcher)
{
    LIST_INSERT_HEAD(&table->watchers, watcher, link);
}

static void tell_watchers(struct task *task)
{
    struct table_watcher *watcher;
    LIST_FOREACH (watcher, &CONTAINER_OF(task, struct table, tell_watchers)->watchers, link)
        watcher->changed(watcher);
}

/* Putting in force. */

static void replace(json_t **place, json_t *value)
{
    json_incref(value);
    json_decref(*place);
    *place = value;
}

static void report_in_a_line(struct faults *faults, struct buffer *out)
{
    faults_report(faults, out);
    out->length -= out->length > 0;
    faults_free(faults);
}

/* A table of another lineage may lack what the saved overrides have, whichever edit brings it. */
static bool may_replace_overrides(const struct cluster *cluster, json_t *value,
                                  struct buffer *problem)
{
    json_t *own = cluster->control->overrides;
    struct table_mark mine = table_mark_of(own);
    struct table_mark mark = table_mark_of(value);
    return table_marks_are_kin(&mark, &mine) ||
           json_object_size(json_object_get(own, "sites")) == 0 ||
           before_joining_save(cluster->proxy->state, own, problem);
}

bool table_commit(struct table *table, json_t *value, struct buffer *problem)
{
    if (!may_replace_overrides(table->cluster, value, problem))
        return false;
    struct faults faults = {0};
    bool done =
        control_change(table->cluster->control, json_incref(value), &faults) == CONTROL_DONE;
    report_in_a_line(&faults, problem);
    if (done) {
        replace(&table->current, value);
        buffer_clear(&table->unusable);
        task_post(&table->tell_watchers);
    }
    return done;
}

/* One that does not suit this node's file is still the table, which the next change edits. */
static void adopt(struct table *table, json_t *value)
{
    edits_note_table(table->edits, value);
    struct buffer problem = {0};
    if (table_commit(table, value, &problem))
        return;
    replace(&table->current, value);
    buffer_free(&table->unusable);
    table->unusable = problem;
    log_line(
        "cannot use version %lld of the cluster's table, so an earlier one stays in force: %.*s",
        (long long)table_mark_of(value).version, SPAN_ARGS(buffer_span(&problem)));
}

void table_accept(struct table *table, json_t *value)
{
    struct table_mark mark = table_mark_of(value);
    struct table_mark mine = table_mark_of(table->current);
    if (mark.changed > mine.changed || !table_marks_are_kin(&mark, &mine))
        adopt(table, value);
}

/* Mending the store. */

static void mend(struct table *table)
{
    if (edit_is_idle(&table->mending))
        edit_start(table->cluster, &table->mending);
}

static void mend_now(struct timer *timer)
{
    mend(CONTAINER_OF(timer, struct table, mend_later));
}

static void add_site(struct table *table, json_t *value, const char *name, json_t *site)
{
    json_t *sites = json_object_get(value, "sites");
    table->mending.faults->pool.failed |= json_object_set(sites, name, site) != 0;
    struct faults faults = {0};
    if (table->bringing == BRING_THE_VALID &&
        !control_check(table->cluster->control, value, &faults)) {
        json_object_del(sites, name);
        log_line("the cluster's table cannot take this node's overrides for the site %s", name);
    }
    faults_free(&faults);
}

/* Where both have overrides for a site, the cluster's stay. */
static enum edit_result add_what_was_brought(struct edit *edit, json_t *value)
{
    struct table *table = CONTAINER_OF(edit, struct table, mending);
    struct table_mark own = table_mark_of(table->brought);
    struct table_mark mark = table_mark_of(value);
    bool joining = !own.lineage[0] || !table_marks_are_kin(&own, &mark);
    struct override mine, theirs;
    for (void *cursor = NULL;
         table->bringing != BRING_NONE && overrides_next(table->brought, &cursor, &mine);) {
        bool known = overrides_find(value, mine.name, &theirs);
        if (known && mine.set_aside && theirs.kind != OVERRIDE_DELETED && !joining)
            table_take_overrides(
                value, overrides_set_aside(value, span_of(mine.name), edit->faults), edit->faults);
        else if (!known && joining)
            add_site(table, value, mine.name, json_object_iter_value(cursor));
    }
    json_object_del(value, OVERRIDES_UNSHARED);
    return EDIT_DONE;
}

static void on_mended(struct edit *edit, enum edit_result result)
{
    struct table *table = CONTAINER_OF(edit, struct table, mending);
    if (result == EDIT_UNAVAILABLE) {
        timer_set(&table->mend_later, RETRY_DELAY);
    } else if (result == EDIT_INVALID && table->bringing != BRING_NONE) {
        struct buffer problem = {0};
        faults_report(edit->faults, &problem);
        log_line("this node's overrides conflict with the cluster's table:");
        log_lines(&problem);
        table->bringing++;
        mend(table);
    } else {
        replace(&table->brought, NULL);
        table->bringing = BRING_ALL;
    }
}

static void join(struct table *table)
{
    if (!table->brought)
        replace(&table->brought, table->current);
    mend(table);
}

void table_note_stored(struct table *table, json_t *stored)
{
    struct table_mark mark = table_mark_of(stored);
    struct table_mark mine = table_mark_of(table->current);
    if (table_gives_way_to(table->current, &mark))
        adopt(table, stored);
    else if (!table_is_blank(stored) && !table_marks_are_kin(&mark, &mine))
        join(table);
    else if (mark.changed < mine.changed)
        mend(table);
}

void table_note_reload(struct table *table)
{
    json_t *in_force = table->cluster->control->overrides;
    if (json_object_get(in_force, OVERRIDES_UNSHARED)) {
        replace(&table->brought, in_force);
        mend(table);
    } else if (table->unusable.length > 0) {
        adopt(table, table->current);
    }
    task_post(&table->tell_watchers);
}

/* Between nodes. */

static void take_from(struct table *table, struct peer *peer, json_t *value)
{
    struct table_mark mark = table_mark_of(value);
    if (table_gives_way_to(table->current, &mark))
        adopt(table, value);
    else if (peer == table->store->keeper && mark.lineage[0])
        table_note_stored(table, value);
}

static void on_pulled(struct peer_call *call, struct peer_reply *reply)
{
    if (!reply->error && !table_check_form(reply->json))
        take_from(CONTAINER_OF(call, struct table, pull), reply->peer, reply->json);
}

static struct table_mark reported_mark(const struct peer *peer)
{
    return table_mark_read(json_object_get(json_object_get(peer->report, "table"), "latest"));
}

static bool is_ahead(const struct table *table, const struct peer *peer)
{
    struct table_mark mark = reported_mark(peer);
    return peer->health->state == PEER_UP && table_gives_way_to(table->current, &mark);
}

static void on_heartbeat(struct heartbeat_hook *hook, const struct heartbeat *heartbeat)
{
    struct table *table = CONTAINER_OF(hook, struct table, hook);
    struct peer *peer = heartbeat->peer;
    struct table_mark mark = reported_mark(peer);
    struct table_mark mine = table_mark_of(table->current);
    bool keeps_another = peer == table->store->keeper && mark.lineage[0] &&
                         edit_is_idle(&table->mending) && !table_marks_are_kin(&mark, &mine);
    if (heartbeat->answered && peer_call_is_idle(&table->pull) &&
        (is_ahead(table, peer) || keeps_another))
        peer_call_json(&table->pull, peer, PULL_ROUTE, json_object(), 0, on_pulled);
}

bool table_has_caught_up(const struct table *table)
{
    const struct cluster *cluster = table->cluster;
    for (size_t i = 0; i < cluster->peer_count; i++) {
        if (is_ahead(table, &cluster->peers[i]))
            return false;
    }
    return !cluster_others_in(cluster, PEER_UNKNOWN);
}

static json_t *report(struct heartbeat_hook *hook, struct peer *from UNUSED,
                      json_t *question UNUSED)
{
    struct table *table = CONTAINER_OF(hook, struct table, hook);
    struct span unusable = buffer_span(&table->unusable);
    return json_pack("{s:O*, s:I, s:o*}", "latest", json_object_get(table->current, "table"),
                     "in_force",
                     (json_int_t)table_mark_of(table->cluster->control->overrides).version, "error",
                     unusable.length > 0 ? json_text(unusable) : NULL);
}

static void serve_pull(struct peer_route *route, struct peer_request *request)
{
    peer_answer_json(request, 200,
                     json_incref(CONTAINER_OF(route, struct table, pull_route)->current));
}

/* Returns whether the request goes on, and otherwise has refused it. */
static bool carries_table(struct peer_request *request)
{
    const char *problem = table_check_form(request->json);
    if (problem)
        peer_refuse(request, 422, "it cannot read the table: %s", problem);
    return !problem;
}

static void serve_push(struct peer_route *route, struct peer_request *request)
{
    struct table *table = CONTAINER_OF(route, struct table, push_route);
    if (!carries_table(request))
        return;
    take_from(table, request->from, request->json);
    struct table_mark mark = table_mark_of(request->json);
    struct table_mark mine = table_mark_of(table->current);
    if (!table_marks_are_kin(&mark, &mine))
        peer_refuse(request, 409, "it is still joining the cluster");
    else if (table->unusable.length > 0)
        peer_refuse(request, 422, "%.*s", SPAN_ARGS(buffer_span(&table->unusable)));
    else
        peer_answer_json(request, 200, json_object());
}

/* A node that cannot use the table as it is has no say, or it would block every change. */
static void serve_check(struct peer_route *route, struct peer_request *request)
{
    struct table *table = CONTAINER_OF(route, struct table, check_route);
    if (!carries_table(request))
        return;
    struct faults faults = {0};
    if (table->unusable.length > 0 ||
        control_check(table->cluster->control, request->json, &faults))
        peer_answer_json(request, 200, json_object());
    else if (faults.count == 0)
        peer_refuse(request, 503, "it is out of memory");
    else
        peer_answer_json(request, 422,
                         json_pack("{s:o, s:o}", "field", json_text_or_null(faults.items[0].key),
                                   "detail", json_text(span_of(faults.items[0].cause))));
    faults_free(&faults);
}

bool table_is_reachable(const struct table *table)
{
    return !table->store->trouble(table->store);
}

json_t *table_describe(const struct table *table)
{
    struct table_store *store = table->store;
    const char *trouble = store->trouble(store);
    return json_pack("{s:s, s:s?, s:I, s:b, s:o}", "store", store->keeper ? "keeper" : "etcd",
                     "keeper", store->keeper ? store->keeper->name : NULL, "version",
                     (json_int_t)table_mark_of(table->current).version, "reachable", !trouble,
                     "error", json_text_or_null(trouble));
}

bool table_start(struct cluster *cluster)
{
    struct table *table = cluster->table = malloc(sizeof *table);
    if (!table)
        return false;
    *table = (struct table){
        .cluster = cluster,
        .current = json_incref(cluster->control->overrides),
        .hook = {.name = "table", .answer = report, .heard = on_heartbeat},
        .mending = {.change = add_what_was_brought, .done = on_mended},
    };
    timer_init(&table->mend_later, cluster->loop, mend_now);
    task_init(&table->tell_watchers, cluster->loop, tell_watchers);
    table->store = cluster_config(cluster)->cluster.etcd.endpoints.count > 0
                       ? etcd_store_create(cluster)
                       : keeper_store_create(cluster);
    table->edits = table->store ? edits_create(cluster, table->store) : NULL;
    if (!table->edits)
        return false;
    heartbeat_hook_add(cluster, &table->hook);
    peer_route_add(cluster, &table->check_route, TABLE_CHECK_ROUTE, serve_check);
    peer_route_add(cluster, &table->push_route, TABLE_PUSH_ROUTE, serve_push);
    peer_route_add(cluster, &table->pull_route, PULL_ROUTE, serve_pull);
    if (!table_mark_of(table->current).lineage[0] && !table_is_blank(table->current))
        join(table);
    table_note_reload(table);
    return true;
}

void table_stop(struct cluster *cluster)
{
    struct table *table = cluster->table;
    if (!table)
        return;
    edit_cancel(&table->mending);
    edits_destroy(table->edits);
    if (table->store)
        table->store->destroy(table->store);
    peer_call_cancel(&table->pull);
    timer_destroy(&table->mend_later);
    task_cancel(&table->tell_watchers);
    buffer_free(&table->unusable);
    json_decref(table->brought);
    json_decref(table->current);
    free(table);
}
