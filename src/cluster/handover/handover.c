/* Follows the table for the other parts, and tidies up what owners have left behind. */
#include "cluster/handover/handover.h"

#include <stdlib.h>

#include "base/clock.h"
#include "cluster/handover/copy_in.h"
#include "cluster/handover/copy_out.h"
#include "cluster/handover/mover.h"
#include "cluster/handover/record.h"

#define REVIEW_INTERVAL 100

/* A heartbeat's interval and more, so that an owner that is back is known to be. */
#define TIDYING_PAUSE 400

/* Tidying. */

static bool is_forsaken(const struct handover *handover, json_t *record)
{
    if (!job_record_is(record, JOB_RUNNING))
        return false;
    const struct peer *owner = cluster_find_peer(handover->cluster, json_text_in(record, "node"));
    if (owner == handover->cluster->self)
        return !movers_have(handover, json_text_in(record, "id"));
    return !owner || !peer_may_be_working(owner);
}

/* A job has one move at a time. */
static bool find_move_of(const struct handover *handover, json_t *table, const char *job,
                         struct move *move)
{
    const char *site;
    json_t *record;
    json_object_foreach (json_object_get(table, "moves"), site, record) {
        if (move_find(handover->cluster, table, site, job, move))
            return true;
    }
    return false;
}

/* How a forsaken job has ended. */
static json_t *describe_end(const struct handover *handover, json_t *table, json_t *record)
{
    const struct cluster *cluster = handover->cluster;
    const struct job *job = jobs_find(handover->jobs, json_text_in(record, "id"));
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
    if (find_move_of(handover, table, json_text_in(record, "id"), &move))
        move_append_outcome(cluster, &move, &error);
    return job_record_failed(record, json_take_text(&error));
}

static json_t *find_forsaken(const struct handover *handover, json_t *table)
{
    const char *id;
    json_t *record;
    json_object_foreach (json_object_get(table, "jobs"), id, record) {
        if (is_forsaken(handover, record))
            return record;
    }
    return NULL;
}

/* A job's last edit may have gone through as it was being cancelled or given up. */
static void heed_records(const struct handover *handover, json_t *table)
{
    const char *id;
    json_t *record;
    json_object_foreach (json_object_get(table, "jobs"), id, record) {
        struct job *job = jobs_find(handover->jobs, id);
        if (job && job_has_ended(job) && job_record_is(record, JOB_DONE)) {
            job->state = JOB_DONE;
            free(job->error);
            job->error = NULL;
        }
    }
}

void handover_tidy(struct handover *handover, json_t *table, struct faults *faults)
{
    heed_records(handover, table);
    for (json_t *record; !faults_any(faults) && (record = find_forsaken(handover, table));) {
        json_t *end = describe_end(handover, table, record);
        struct move move;
        if (find_move_of(handover, table, json_text_in(record, "id"), &move))
            move_conclude(handover->cluster, table, &move, job_record_is(end, JOB_DONE), faults);
        job_record_write(handover->cluster, table, end, faults);
    }
}

static enum edit_result tidy(struct edit *edit, json_t *table)
{
    handover_tidy(CONTAINER_OF(edit, struct handover, tidying), table, edit->faults);
    return EDIT_DONE;
}

static void on_tidied(struct edit *edit, enum edit_result result)
{
    struct handover *handover = CONTAINER_OF(edit, struct handover, tidying);
    handover->tidying_due = 0;
    handover->tidying_failed = result != EDIT_DONE;
    handover_review_soon(handover);
}

static void review_tidying(struct handover *handover)
{
    if (!find_forsaken(handover, handover_table(handover))) {
        handover->tidying_due = 0;
        handover->tidying_failed = false;
    } else if (handover->tidying_due == 0) {
        handover->tidying_due = clock_steady() + TIDYING_PAUSE;
    } else if (clock_steady() >= handover->tidying_due && edit_is_idle(&handover->tidying)) {
        edit_start(handover->cluster, &handover->tidying);
    }
}

/* A forsaken job is shown as ended once the table says so, or once that has been tried in vain. */
json_t *handover_recorded_jobs(const struct handover *handover)
{
    json_t *table = handover_table(handover);
    json_t *jobs = json_array();
    const char *id;
    json_t *record;
    json_object_foreach (json_object_get(table, "jobs"), id, record) {
        bool has_ended = handover->tidying_failed && is_forsaken(handover, record);
        json_array_insert_new(
            jobs, 0, has_ended ? describe_end(handover, table, record) : json_incref(record));
    }
    return jobs;
}

/* Pushes give way. A site's own token can start one that lasts for days. */

bool handover_make_way(const struct cluster *cluster, json_t *table, const char *name,
                       const char *cause, struct faults *faults)
{
    const char *site;
    json_t *record;
    json_object_foreach (json_object_get(table, "moves"), site, record) {
        if (span_equal_nocase(span_of(site), span_of(name)))
            return push_end(cluster, table, site, cause, faults);
    }
    return true;
}

bool moves_are_under_way(json_t *table)
{
    const char *site;
    json_t *record;
    json_object_foreach (json_object_get(table, "moves"), site, record) {
        if (strcmp(json_text_in(record, "phase"), phase_name(PHASE_PUSHING)) != 0)
            return true;
    }
    return false;
}

/* Following the table and the receivers. */

static bool any_job_runs(json_t *table)
{
    const char *id;
    json_t *record;
    json_object_foreach (json_object_get(table, "jobs"), id, record) {
        if (job_record_is(record, JOB_RUNNING))
            return true;
    }
    return false;
}

static void review(struct timer *timer)
{
    struct handover *handover = CONTAINER_OF(timer, struct handover, review);
    if (any_job_runs(handover_table(handover)))
        timer_set(timer, REVIEW_INTERVAL);
    copies_out_review(handover);
    copies_in_review(handover);
    movers_review(handover);
    heed_records(handover, handover_table(handover));
    review_tidying(handover);
}

static void on_table_changed(struct table_watcher *watcher)
{
    handover_review_soon(CONTAINER_OF(watcher, struct handover, watcher));
}

static json_t *make_report(struct heartbeat_hook *hook, struct peer *to)
{
    return copies_in_report(CONTAINER_OF(hook, struct handover, hook), to);
}

static json_t *take_report(struct heartbeat_hook *hook, struct peer *from, json_t *report)
{
    struct handover *handover = CONTAINER_OF(hook, struct handover, hook);
    json_decref(handover->reports[from->index]);
    handover->reports[from->index] = json_incref(report);
    if (report)
        handover_review_soon(handover);
    return NULL;
}

struct handover *handover_create(struct cluster *cluster, struct jobs *jobs)
{
    struct handover *handover = malloc(sizeof *handover);
    struct loop *porter = handover ? loop_create() : NULL;
    if (!porter || !loop_start(porter, "porter")) {
        loop_destroy(porter);
        free(handover);
        return NULL;
    }
    *handover = (struct handover){
        .cluster = cluster,
        .jobs = jobs,
        .porter = porter,
        .watcher.changed = on_table_changed,
        .hook = {.name = "copies", .ask = make_report, .answer = take_report},
        .tidying = {.change = tidy, .done = on_tidied},
    };
    timer_init(&handover->review, cluster->loop, review);
    table_watch(cluster->table, &handover->watcher);
    heartbeat_hook_add(cluster, &handover->hook);
    peer_route_add(cluster, &handover->route, PULL_ROUTE, copies_out_serve);
    return handover;
}

void handover_destroy(struct handover *handover)
{
    if (!handover)
        return;
    loop_stop(handover->porter);
    movers_free(handover);
    copies_in_free(handover);
    copies_out_free(handover);
    loop_destroy(handover->porter);
    edit_cancel(&handover->tidying);
    timer_destroy(&handover->review);
    for (size_t i = 0; i < COUNT_OF(handover->reports); i++)
        json_decref(handover->reports[i]);
    free(handover);
}
