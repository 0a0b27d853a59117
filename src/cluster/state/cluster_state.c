#include "cluster/state/cluster_state.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "cluster/peers/heartbeat.h"
#include "cluster/peers/peer_call.h"
#include "cluster/peers/peer_router.h"
#include "cluster/state/edit.h"
#include "cluster/state/state_store.h"

#define PULL_ROUTE "table-pull"
#define BACKUP_STEM "overrides.before-joining"
#define RETRY_DELAY SECOND

/* How much of this node's own overrides is merged into the store. Each mode is tried when the one
 * before has made the state invalid. */
enum merge_mode {
    MERGE_ALL,
    MERGE_VALID,
    MERGE_NONE,
};

struct cluster_state {
    struct cluster *cluster;
    struct state_store *store;
    json_t *current;
    struct buffer unusable; /* why `current` is not in force, if it is not */

    struct heartbeat_hook hook;
    struct peer_route check_route, push_route, pull_route;
    struct peer_call pull;

    /* The edit that gives the store what only this node has: a later state, or `own_overrides`. */
    struct edit merge;
    struct timer merge_retry;
    json_t *own_overrides; /* from before it joined, or with sites set aside; or NULL */
    enum merge_mode merge_mode;

    LIST_HEAD(, state_watcher) watchers;
    struct task notify_watchers;
};

json_t *cluster_state_current(const struct cluster_state *state)
{
    ASSERT_ON_LOOP(state->cluster->loop);
    return state->current;
}

void cluster_state_watch(struct cluster_state *state, struct state_watcher *watcher)
{
    LIST_INSERT_HEAD(&state->watchers, watcher, link);
}

static void notify_watchers(struct task *task)
{
    struct state_watcher *watcher;
    LIST_FOREACH (watcher, &CONTAINER_OF(task, struct cluster_state, notify_watchers)->watchers,
                  link)
        watcher->changed(watcher);
}

/* Backups of this node's own overrides, so that nothing an operator set is lost when it joins. */

/* Returns 0 or an errno, which is EEXIST if the file holds something else. A file with the same
 * text is from an earlier attempt at this join, and counts as success. */
static int save_backup_as(struct state_dir *state_dir, const char *name, struct span text)
{
    struct buffer found = {0};
    int error = state_dir_load(state_dir_path(state_dir), name, &found);
    if (error == 0 && !span_equal(buffer_span(&found), text))
        error = EEXIST;
    buffer_free(&found);
    if (error != ENOENT)
        return error;
    error = state_dir_save(state_dir, name, text);
    if (error == 0)
        log_line("adding this node's overrides to the cluster's table; a copy is in %s/%s",
                 state_dir_path(state_dir), name);
    return error;
}

/* Overwrites no earlier backup. */
static bool back_up(struct state_dir *state_dir, json_t *overrides, struct buffer *problem)
{
    struct buffer text = {0};
    json_append(&text, overrides, JSON_INDENT(2));
    char name[64] = BACKUP_STEM ".json";
    int error = text.failed ? ENOMEM : save_backup_as(state_dir, name, buffer_span(&text));
    for (unsigned number = 2; error == EEXIST; number++) {
        snprintf(name, sizeof name, BACKUP_STEM ".%u.json", number);
        error = save_backup_as(state_dir, name, buffer_span(&text));
    }
    buffer_free(&text);
    if (error != 0)
        buffer_printf(problem, "cannot save a copy of this node's overrides in %s/%s: %s",
                      state_dir_path(state_dir), name, strerror(error));
    return error == 0;
}

/* Putting in force. */

static void replace(json_t **slot, json_t *value)
{
    json_incref(value);
    json_decref(*slot);
    *slot = value;
}

/* A state of another lineage may lack what the saved overrides have, so they are backed up. */
static bool may_replace_overrides(const struct cluster *cluster, json_t *value,
                                  struct buffer *problem)
{
    json_t *own = cluster->config_manager->overrides;
    struct state_version version = state_version_of(value);
    return state_is_of_lineage(own, &version) ||
           json_object_size(json_object_get(own, "sites")) == 0 ||
           back_up(cluster->proxy->state_dir, own, problem);
}

bool cluster_state_commit(struct cluster_state *state, json_t *value, struct buffer *problem)
{
    if (!may_replace_overrides(state->cluster, value, problem))
        return false;
    struct config_errors errors = {0};
    bool done = config_manager_change(state->cluster->config_manager, json_incref(value),
                                      &errors) == CHANGE_DONE;
    errors_report(&errors, problem);
    problem->length -= problem->length > 0; /* the last newline */
    errors_free(&errors);
    if (done) {
        replace(&state->current, value);
        buffer_clear(&state->unusable);
        task_post(&state->notify_watchers);
    }
    return done;
}

/* A state that cannot be put in force still becomes current, as the next change builds on it. */
static void adopt(struct cluster_state *state, json_t *value)
{
    edits_note_state(state->cluster->edits, value);
    struct buffer problem = {0};
    if (cluster_state_commit(state, value, &problem))
        return;
    replace(&state->current, value);
    buffer_free(&state->unusable);
    state->unusable = problem;
    log_line(
        "cannot use version %lld of the cluster's table, so an earlier one stays in force: %.*s",
        (long long)state_version_of(value).number, SPAN_ARGS(buffer_span(&problem)));
}

void cluster_state_accept(struct cluster_state *state, json_t *value)
{
    struct state_version version = state_version_of(value);
    if (version.changed > state_version_of(state->current).changed ||
        !state_is_of_lineage(state->current, &version))
        adopt(state, value);
}

/* Merging into the store. */

static void start_merge(struct cluster_state *state)
{
    if (edit_is_idle(&state->merge))
        edit_start(state->cluster, &state->merge);
}

static void on_merge_retry(struct timer *timer)
{
    start_merge(CONTAINER_OF(timer, struct cluster_state, merge_retry));
}

static void add_site(struct cluster_state *state, json_t *value, const char *name, json_t *site)
{
    json_t *sites = json_object_get(value, "sites");
    state->merge.errors->pool.failed |= json_object_set(sites, name, site) != 0;
    struct config_errors errors = {0};
    if (state->merge_mode == MERGE_VALID &&
        !config_manager_check(state->cluster->config_manager, value, &errors)) {
        json_object_del(sites, name);
        log_line("the cluster's table cannot take this node's overrides for the site %s", name);
    }
    errors_free(&errors);
}

/* Where both have overrides for a site, the cluster's stay. */
static enum edit_result merge_own_overrides(struct edit *edit, json_t *value)
{
    struct cluster_state *state = CONTAINER_OF(edit, struct cluster_state, merge);
    struct state_version own = state_version_of(state->own_overrides);
    bool joining = !own.lineage[0] || !state_is_of_lineage(value, &own);
    struct override mine, theirs;
    for (void *cursor = NULL;
         state->merge_mode != MERGE_NONE && overrides_next(state->own_overrides, &cursor, &mine);) {
        bool known = overrides_find(value, mine.name, &theirs);
        if (known && mine.set_aside && theirs.kind != OVERRIDE_DELETED && !joining)
            state_take_overrides(
                value, overrides_set_aside(value, span_of(mine.name), edit->errors), edit->errors);
        else if (!known && joining)
            add_site(state, value, mine.name, json_object_iter_value(cursor));
    }
    json_object_del(value, OVERRIDES_UNSHARED);
    return EDIT_DONE;
}

static void on_merged(struct edit *edit, enum edit_result result)
{
    struct cluster_state *state = CONTAINER_OF(edit, struct cluster_state, merge);
    if (result == EDIT_UNAVAILABLE) {
        timer_set(&state->merge_retry, RETRY_DELAY);
    } else if (result == EDIT_INVALID && state->merge_mode != MERGE_NONE) {
        struct buffer problem = {0};
        errors_report(edit->errors, &problem);
        log_line("this node's overrides conflict with the cluster's table:");
        log_lines(&problem);
        state->merge_mode++;
        start_merge(state);
    } else {
        replace(&state->own_overrides, NULL);
        state->merge_mode = MERGE_ALL;
    }
}

static void join(struct cluster_state *state)
{
    if (!state->own_overrides)
        replace(&state->own_overrides, state->current);
    start_merge(state);
}

void cluster_state_note_stored(struct cluster_state *state, json_t *stored)
{
    struct state_version version = state_version_of(stored);
    if (state_is_superseded_by(state->current, &version))
        adopt(state, stored);
    else if (!state_is_blank(stored) && !state_is_of_lineage(state->current, &version))
        join(state);
    else if (version.changed < state_version_of(state->current).changed)
        start_merge(state);
}

void cluster_state_note_reload(struct cluster_state *state)
{
    json_t *in_force = state->cluster->config_manager->overrides;
    if (json_object_get(in_force, OVERRIDES_UNSHARED)) {
        replace(&state->own_overrides, in_force);
        start_merge(state);
    } else if (state->unusable.length > 0) {
        adopt(state, state->current);
    }
    task_post(&state->notify_watchers);
}

/* Between nodes. */

static void take_from(struct cluster_state *state, struct peer *peer, json_t *value)
{
    struct state_version version = state_version_of(value);
    if (state_is_superseded_by(state->current, &version))
        adopt(state, value);
    else if (peer == state->store->primary && version.lineage[0])
        cluster_state_note_stored(state, value);
}

static void on_pulled(struct peer_call *call, struct peer_reply *reply)
{
    if (!reply->error && !state_validate(reply->json))
        take_from(CONTAINER_OF(call, struct cluster_state, pull), reply->peer, reply->json);
}

static struct state_version reported_version(const struct peer *peer)
{
    return state_version_read(json_object_get(json_object_get(peer->report, "table"), "latest"));
}

static bool is_ahead(const struct cluster_state *state, const struct peer *peer)
{
    struct state_version version = reported_version(peer);
    return peer->health->state == PEER_UP && state_is_superseded_by(state->current, &version);
}

static void on_heartbeat(struct heartbeat_hook *hook, const struct heartbeat *heartbeat)
{
    struct cluster_state *state = CONTAINER_OF(hook, struct cluster_state, hook);
    struct peer *peer = heartbeat->peer;
    struct state_version version = reported_version(peer);
    bool has_other_lineage = peer == state->store->primary && version.lineage[0] &&
                             edit_is_idle(&state->merge) &&
                             !state_is_of_lineage(state->current, &version);
    if (heartbeat->answered && peer_call_is_idle(&state->pull) &&
        (is_ahead(state, peer) || has_other_lineage))
        peer_call_json(&state->pull, peer, PULL_ROUTE, json_object(), 0, on_pulled);
}

bool cluster_state_has_caught_up(const struct cluster_state *state)
{
    const struct cluster *cluster = state->cluster;
    for (size_t i = 0; i < cluster->peer_count; i++) {
        if (is_ahead(state, &cluster->peers[i]))
            return false;
    }
    return !cluster_others_in(cluster, PEER_UNKNOWN);
}

static json_t *report(struct heartbeat_hook *hook, struct peer *from UNUSED,
                      json_t *question UNUSED)
{
    struct cluster_state *state = CONTAINER_OF(hook, struct cluster_state, hook);
    struct span unusable = buffer_span(&state->unusable);
    return json_pack("{s:O*, s:I, s:o*}", "latest", json_object_get(state->current, "table"),
                     "in_force",
                     (json_int_t)state_version_of(state->cluster->config_manager->overrides).number,
                     "error", unusable.length > 0 ? json_text(unusable) : NULL);
}

static void serve_pull(struct peer_route *route, struct peer_request *request)
{
    peer_answer_json(request, 200,
                     json_incref(CONTAINER_OF(route, struct cluster_state, pull_route)->current));
}

/* Refuses the request and returns false unless its body is a valid state. */
static bool carries_state(struct peer_request *request)
{
    const char *problem = state_validate(request->json);
    if (problem)
        peer_refuse(request, 422, "it cannot read the table: %s", problem);
    return !problem;
}

static void serve_push(struct peer_route *route, struct peer_request *request)
{
    struct cluster_state *state = CONTAINER_OF(route, struct cluster_state, push_route);
    if (!carries_state(request))
        return;
    take_from(state, request->from, request->json);
    struct state_version version = state_version_of(request->json);
    if (!state_is_of_lineage(state->current, &version))
        peer_refuse(request, 409, "it is still joining the cluster");
    else if (state->unusable.length > 0)
        peer_refuse(request, 422, "%.*s", SPAN_ARGS(buffer_span(&state->unusable)));
    else
        peer_answer_json(request, 200, json_object());
}

/* A node that cannot use the current state raises no objection, or it would block every change. */
static void serve_check(struct peer_route *route, struct peer_request *request)
{
    struct cluster_state *state = CONTAINER_OF(route, struct cluster_state, check_route);
    if (!carries_state(request))
        return;
    struct config_errors errors = {0};
    if (state->unusable.length > 0 ||
        config_manager_check(state->cluster->config_manager, request->json, &errors))
        peer_answer_json(request, 200, json_object());
    else if (errors.count == 0)
        peer_refuse(request, 503, "it is out of memory");
    else
        peer_answer_json(request, 422,
                         json_pack("{s:o, s:o}", "field", json_text_or_null(errors.items[0].key),
                                   "detail", json_text(span_of(errors.items[0].cause))));
    errors_free(&errors);
}

bool cluster_state_is_reachable(const struct cluster_state *state)
{
    return !state->store->error(state->store);
}

json_t *cluster_state_describe(const struct cluster_state *state)
{
    struct state_store *store = state->store;
    const char *error = store->error(store);
    return json_pack("{s:s, s:s?, s:I, s:b, s:o}", "store", store->primary ? "keeper" : "etcd",
                     "keeper", store->primary ? store->primary->name : NULL, "version",
                     (json_int_t)state_version_of(state->current).number, "reachable", !error,
                     "error", json_text_or_null(error));
}

bool cluster_state_start(struct cluster *cluster)
{
    struct cluster_state *state = cluster->state = malloc(sizeof *state);
    if (!state)
        return false;
    *state = (struct cluster_state){
        .cluster = cluster,
        .current = json_incref(cluster->config_manager->overrides),
        .hook = {.name = "table", .answer = report, .on_result = on_heartbeat},
        .merge = {.change = merge_own_overrides, .done = on_merged},
    };
    timer_init(&state->merge_retry, cluster->loop, on_merge_retry);
    task_init(&state->notify_watchers, cluster->loop, notify_watchers);
    state->store = cluster_config(cluster)->cluster.etcd.endpoints.count > 0
                       ? etcd_store_create(cluster)
                       : primary_store_create(cluster);
    cluster->edits = state->store ? edits_create(cluster, state->store) : NULL;
    if (!cluster->edits)
        return false;
    heartbeat_hook_add(cluster, &state->hook);
    peer_route_add(cluster, &state->check_route, STATE_CHECK_ROUTE, serve_check);
    peer_route_add(cluster, &state->push_route, STATE_PUSH_ROUTE, serve_push);
    peer_route_add(cluster, &state->pull_route, PULL_ROUTE, serve_pull);
    if (!state_version_of(state->current).lineage[0] && !state_is_blank(state->current))
        join(state);
    cluster_state_note_reload(state);
    return true;
}

void cluster_state_stop(struct cluster *cluster)
{
    struct cluster_state *state = cluster->state;
    if (!state)
        return;
    edit_cancel(&state->merge);
    edits_destroy(cluster->edits);
    if (state->store)
        state->store->destroy(state->store);
    peer_call_cancel(&state->pull);
    timer_destroy(&state->merge_retry);
    task_cancel(&state->notify_watchers);
    buffer_free(&state->unusable);
    json_decref(state->own_overrides);
    json_decref(state->current);
    free(state);
}
