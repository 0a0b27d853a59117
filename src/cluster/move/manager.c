/* Watches the cluster state for this folder, and ends the jobs that have lost their owners. */
#include "cluster/move/manager.h"

#include <stdlib.h>

#include "base/clock.h"
#include "cluster/move/private.h"

#define REVIEW_INTERVAL 100

/* Longer than a heartbeat's interval, so that an owner that has come back is noticed first. */
#define REAPING_DELAY 400

/* Orphaned jobs. */

static bool is_orphaned(const struct move_manager *manager, json_t *record)
{
    if (!job_record_is(record, JOB_RUNNING))
        return false;
    const struct peer *owner = cluster_find_peer(manager->cluster, json_text_in(record, "node"));
    if (owner == manager->cluster->self)
        return !move_coordinators_have(manager, json_text_in(record, "id"));
    return !owner || !peer_may_be_working(owner);
}

/* A job has one move at a time. */
static bool find_move_of(const struct move_manager *manager, json_t *state, const char *job,
                         struct move *move)
{
    const char *site;
    json_t *record;
    json_object_foreach (json_object_get(state, "moves"), site, record) {
        if (move_find(manager->cluster, state, site, job, move))
            return true;
    }
    return false;
}

/* The record with which an orphaned job is to end. */
static json_t *describe_end(const struct move_manager *manager, json_t *state, json_t *record)
{
    const struct cluster *cluster = manager->cluster;
    const struct job *job = jobs_find(manager->jobs, json_text_in(record, "id"));
    if (job)
        return job_describe(job, cluster->self->name);
    const struct peer *owner = cluster_find_peer(cluster, json_text_in(record, "node"));
    struct buffer error = {0};
    buffer_printf(&error, "node %s, which ran the job, %s%s", json_text_in(record, "node"),
                  owner == cluster->self ? "has restarted" : "is ",
                  owner == cluster->self ? ""
                  : owner                ? peer_state_name(owner->health->state)
                                         : "unknown");
    struct move move;
    if (find_move_of(manager, state, json_text_in(record, "id"), &move))
        move_append_outcome(cluster, &move, &error);
    return job_record_failed(record, json_take_text(&error));
}

static json_t *find_orphaned(const struct move_manager *manager, json_t *state)
{
    const char *id;
    json_t *record;
    json_object_foreach (json_object_get(state, "jobs"), id, record) {
        if (is_orphaned(manager, record))
            return record;
    }
    return NULL;
}

/* A job whose last edit succeeded just as it was cancelled or gave up counts as done. */
static void adopt_done_records(const struct move_manager *manager, json_t *state)
{
    const char *id;
    json_t *record;
    json_object_foreach (json_object_get(state, "jobs"), id, record) {
        struct job *job = jobs_find(manager->jobs, id);
        if (job && job_has_ended(job) && job_record_is(record, JOB_DONE)) {
            job->state = JOB_DONE;
            free(job->error);
            job->error = NULL;
        }
    }
}

void move_manager_reap(struct move_manager *manager, json_t *state, struct config_errors *errors)
{
    adopt_done_records(manager, state);
    for (json_t *record; !errors_any(errors) && (record = find_orphaned(manager, state));) {
        json_t *end = describe_end(manager, state, record);
        struct move move;
        if (find_move_of(manager, state, json_text_in(record, "id"), &move))
            move_conclude(manager->cluster, state, &move, job_record_is(end, JOB_DONE), errors);
        job_record_write(manager->cluster, state, end, errors);
    }
}

static enum edit_result reap(struct edit *edit, json_t *state)
{
    move_manager_reap(CONTAINER_OF(edit, struct move_manager, reaping), state, edit->errors);
    return EDIT_DONE;
}

static void on_reaped(struct edit *edit, enum edit_result result)
{
    struct move_manager *manager = CONTAINER_OF(edit, struct move_manager, reaping);
    manager->reaping_due = 0;
    manager->reaping_failed = result != EDIT_DONE;
    move_manager_review_soon(manager);
}

static void review_reaping(struct move_manager *manager)
{
    if (!find_orphaned(manager, move_manager_state(manager))) {
        manager->reaping_due = 0;
        manager->reaping_failed = false;
    } else if (manager->reaping_due == 0) {
        manager->reaping_due = clock_steady() + REAPING_DELAY;
    } else if (clock_steady() >= manager->reaping_due && edit_is_idle(&manager->reaping)) {
        edit_start(manager->cluster, &manager->reaping);
    }
}

/* An orphaned job is shown as ended once the state says so, or recording that has failed. */
json_t *move_manager_recorded_jobs(const struct move_manager *manager)
{
    json_t *state = move_manager_state(manager);
    json_t *jobs = json_array();
    const char *id;
    json_t *record;
    json_object_foreach (json_object_get(state, "jobs"), id, record) {
        bool has_ended = manager->reaping_failed && is_orphaned(manager, record);
        json_array_insert_new(
            jobs, 0, has_ended ? describe_end(manager, state, record) : json_incref(record));
    }
    return jobs;
}

/* A push must not block other changes: a site's own token can start one that lasts for days. */
bool move_end_push_for_change(const struct cluster *cluster, json_t *state, const char *name,
                              const char *cause, struct config_errors *errors)
{
    const char *site;
    json_t *record;
    json_object_foreach (json_object_get(state, "moves"), site, record) {
        if (span_equal_nocase(span_of(site), span_of(name)))
            return push_end(cluster, state, site, cause, errors);
    }
    return true;
}

bool moves_are_under_way(json_t *state)
{
    const char *site;
    json_t *record;
    json_object_foreach (json_object_get(state, "moves"), site, record) {
        if (strcmp(json_text_in(record, "phase"), move_phase_name(MOVE_PHASE_PUSHING)) != 0)
            return true;
    }
    return false;
}

/* Following the state and the receivers. */

static bool any_job_runs(json_t *state)
{
    const char *id;
    json_t *record;
    json_object_foreach (json_object_get(state, "jobs"), id, record) {
        if (job_record_is(record, JOB_RUNNING))
            return true;
    }
    return false;
}

static void review(struct timer *timer)
{
    struct move_manager *manager = CONTAINER_OF(timer, struct move_manager, review);
    if (any_job_runs(move_manager_state(manager)))
        timer_set(timer, REVIEW_INTERVAL);
    move_senders_review(manager);
    move_receivers_review(manager);
    move_coordinators_review(manager);
    adopt_done_records(manager, move_manager_state(manager));
    review_reaping(manager);
}

static void on_state_changed(struct state_watcher *watcher)
{
    move_manager_review_soon(CONTAINER_OF(watcher, struct move_manager, watcher));
}

static json_t *make_report(struct heartbeat_hook *hook, struct peer *to)
{
    return move_receivers_report(CONTAINER_OF(hook, struct move_manager, hook), to);
}

static json_t *take_report(struct heartbeat_hook *hook, struct peer *from, json_t *report)
{
    struct move_manager *manager = CONTAINER_OF(hook, struct move_manager, hook);
    json_decref(manager->reports[from->index]);
    manager->reports[from->index] = json_incref(report);
    if (report)
        move_manager_review_soon(manager);
    return NULL;
}

struct move_manager *move_manager_create(struct cluster *cluster, struct jobs *jobs)
{
    struct move_manager *manager = malloc(sizeof *manager);
    struct loop *pack_thread = manager ? loop_create() : NULL;
    if (!pack_thread || !loop_start(pack_thread, "move-packer")) {
        loop_destroy(pack_thread);
        free(manager);
        return NULL;
    }
    *manager = (struct move_manager){
        .cluster = cluster,
        .jobs = jobs,
        .pack_thread = pack_thread,
        .watcher.changed = on_state_changed,
        .hook = {.name = "copies", .ask = make_report, .answer = take_report},
        .reaping = {.change = reap, .done = on_reaped},
    };
    timer_init(&manager->review, cluster->loop, review);
    cluster_state_watch(cluster->state, &manager->watcher);
    heartbeat_hook_add(cluster, &manager->hook);
    peer_route_add(cluster, &manager->route, PULL_ROUTE, move_senders_serve);
    return manager;
}

void move_manager_destroy(struct move_manager *manager)
{
    if (!manager)
        return;
    loop_stop(manager->pack_thread);
    move_coordinators_free(manager);
    move_receivers_free(manager);
    move_senders_free(manager);
    loop_destroy(manager->pack_thread);
    edit_cancel(&manager->reaping);
    timer_destroy(&manager->review);
    for (size_t i = 0; i < COUNT_OF(manager->reports); i++)
        json_decref(manager->reports[i]);
    free(manager);
}
