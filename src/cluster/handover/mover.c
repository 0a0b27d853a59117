#include "cluster/handover/mover.h"

#include <stdlib.h>

#include "base/clock.h"
#include "cluster/handover/plan.h"
#include "cluster/handover/progress.h"

/* Long enough for a keeper to restart, or for etcd to elect a leader. */
#define STORE_PATIENCE (3 * SECOND)
#define STORE_PAUSE 200
#define REPORT_PATIENCE MINUTE

/* For requests that are on their way to an old node to find its content still there. */
#define LINGER 200

enum step {
    STEP_BEGIN, /* a site's move, or a drain as a whole */
    STEP_SWITCH,
    STEP_END,
};

struct mover {
    struct handover *handover;
    struct order order;
    struct job *job;
    struct job draft; /* the job, until it is in the table */
    json_t *sites;    /* a drain's that are still to come, or NULL */
    LIST_ENTRY(mover) link;

    /* The site in hand. */
    json_t *site; /* its name, or NULL */
    bool copying;
    int64_t since;           /* when that began */
    node_set chosen;         /* by a drain */
    node_set unfit;          /* the nodes that a drain has tried */
    struct buffer objection; /* to the last of those */
    struct buffer trouble;   /* why its move is failing */

    /* The step in hand. */
    enum step step;
    struct edit edit;
    struct timer delay;
    int64_t deadline;
};

static void release(void *work)
{
    struct mover *mover = work;
    LIST_REMOVE(mover, link);
    edit_cancel(&mover->edit);
    timer_destroy(&mover->delay);
    handover_review_soon(mover->handover);
    json_decref(mover->sites);
    json_decref(mover->site);
    buffer_free(&mover->trouble);
    buffer_free(&mover->objection);
    free(mover->draft.subject);
    free(mover);
}

static const struct job_kind kinds[] = {
    [ORDER_MOVE] = {"move", NULL, release},
    [ORDER_DRAIN] = {"drain", NULL, release},
    [ORDER_PUSH] = {"push", NULL, release},
};

bool job_is_handover(const struct job *job)
{
    return job->kind->release == release;
}

bool job_reassigns(const struct job *job)
{
    return job_is_handover(job) && job->kind != &kinds[ORDER_PUSH];
}

static bool is_drain(const struct mover *mover)
{
    return mover->order.kind == ORDER_DRAIN;
}

static bool is_draft(const struct mover *mover)
{
    return mover->job == &mover->draft;
}

static bool find_move(const struct mover *mover, json_t *table, struct move *move)
{
    return mover->site && move_find(mover->handover->cluster, table, json_string_value(mover->site),
                                    mover->job->id, move);
}

/* Changing the table. */

/* Counts the site in hand as dealt with. Returns the state that this leaves the job in. */
static enum job_state count_site(const struct mover *mover, struct job *job)
{
    job->done += is_drain(mover) && mover->site;
    job->failed += is_drain(mover) && mover->trouble.length > 0;
    if (json_array_size(mover->sites) > 0)
        return JOB_RUNNING;
    return job->failed > 0 || mover->trouble.length > 0 ? JOB_FAILED : JOB_DONE;
}

static void record_job(struct mover *mover, json_t *table, bool site_is_over)
{
    struct job job = *mover->job;
    if (site_is_over)
        job.state = count_site(mover, &job);
    if (!job.error && mover->trouble.length > 0 && buffer_string(&mover->trouble))
        job.error = mover->trouble.data;
    job.ended = job_has_ended(&job) ? clock_wall() : 0;
    job_record_write(mover->handover->cluster, table,
                     job_describe(&job, mover->handover->cluster->self->name), mover->edit.faults);
}

static enum edit_result begin(struct mover *mover, json_t *table)
{
    struct cluster *cluster = mover->handover->cluster;
    struct move move = {0};
    if (find_move(mover, table, &move)) /* by an attempt that was not answered */
        return EDIT_DONE;
    buffer_clear(&mover->trouble);
    /* If the move is then refused, so is the whole edit, and the push goes on. */
    if (mover->site && job_reassigns(mover->job))
        push_end(cluster, table, json_string_value(mover->site),
                 is_drain(mover) ? "one of the site's nodes is being drained"
                                 : "the site is being moved",
                 mover->edit.faults);
    if (mover->site && !plan_move(cluster, table, &mover->order, json_string_value(mover->site),
                                  mover->unfit, &mover->chosen, &move, &mover->trouble)) {
        if (mover->unfit)
            buffer_printf(&mover->trouble, ": %.*s", SPAN_ARGS(buffer_span(&mover->objection)));
        return EDIT_REFUSED;
    }
    move.job = mover->job->id;
    mover->copying = move.receivers != 0;
    mover->job->phase = mover->copying ? phase_name(move.phase) : NULL;
    if (mover->copying)
        move_write(cluster, table, &move, mover->edit.faults);
    else if (mover->site)
        move_conclude(cluster, table, &move, true, mover->edit.faults);
    record_job(mover, table, !mover->copying);
    return EDIT_DONE;
}

static enum edit_result change(struct edit *edit, json_t *table)
{
    struct mover *mover = CONTAINER_OF(edit, struct mover, edit);
    struct cluster *cluster = mover->handover->cluster;
    json_t *record = json_object_get(json_object_get(table, "jobs"), mover->job->id);
    if (!is_draft(mover) && !job_record_is(record, JOB_RUNNING))
        return EDIT_REFUSED;
    if (mover->step == STEP_BEGIN)
        return begin(mover, table);
    struct move move;
    if (!find_move(mover, table, &move))
        return EDIT_DONE;
    if (mover->step == STEP_SWITCH) {
        move.phase = PHASE_SWITCHED;
        move_write(cluster, table, &move, edit->faults);
    } else {
        move_conclude(cluster, table, &move, mover->trouble.length == 0, edit->faults);
        record_job(mover, table, true);
    }
    return EDIT_DONE;
}

static void take_step(struct mover *mover, enum step step, int64_t delay)
{
    mover->step = step;
    mover->deadline = 0;
    timer_set(&mover->delay, delay);
}

static void on_delay_over(struct timer *timer)
{
    struct mover *mover = CONTAINER_OF(timer, struct mover, delay);
    edit_start(mover->handover->cluster, &mover->edit);
}

/* What comes of a step. Each of these may free the mover. */

static void leave_site(struct mover *mover)
{
    struct job *job = mover->job;
    enum job_state state = count_site(mover, job);
    if (!job->error && mover->trouble.length > 0)
        job->error = strndup(mover->trouble.data, mover->trouble.length);
    if (state != JOB_RUNNING) {
        job_end(job, state);
        return;
    }
    json_decref(mover->site);
    mover->site = json_incref(json_array_get(mover->sites, 0));
    json_array_remove(mover->sites, 0);
    mover->copying = false;
    mover->unfit = 0;
    buffer_clear(&mover->trouble);
    take_step(mover, STEP_BEGIN, 0);
}

static void go_on(struct mover *mover)
{
    if (mover->step == STEP_END || !mover->copying) {
        leave_site(mover);
        return;
    }
    if (mover->step == STEP_SWITCH)
        mover->job->phase = phase_name(PHASE_SWITCHED);
    mover->since = clock_steady();
    handover_review_soon(mover->handover);
}

static void answer_order(struct mover *mover, enum edit_result result)
{
    struct order order = mover->order;
    struct order_answer answer = {result, NULL, mover->edit.faults, mover->edit.problem};
    if (result == EDIT_REFUSED)
        answer.problem = buffer_string(&mover->trouble) ? mover->trouble.data : "out of memory";
    if (result == EDIT_DONE)
        answer.job = jobs_adopt(mover->handover->jobs, &mover->draft);
    if (answer.job) {
        mover->job = answer.job;
        go_on(mover);
    }
    order.answer(order.context, &answer);
    if (!answer.job)
        release(mover);
}

/* The job has ended in the table: by another node's hand, or by an edit that was not answered. */
static void end_as_recorded(struct mover *mover)
{
    json_t *jobs = json_object_get(handover_table(mover->handover), "jobs");
    json_t *record = json_object_get(jobs, mover->job->id);
    if (job_record_is(record, JOB_DONE))
        job_end(mover->job, JOB_DONE);
    else
        job_fail(mover->job, "%s",
                 record ? json_text_in(record, "error") : "the table has lost the job");
}

/* handover_tidy brings the table in line with the job when it can. */
static void end_unrecorded(struct mover *mover, const char *problem)
{
    struct move move;
    bool is_moving = find_move(mover, handover_table(mover->handover), &move);
    if (mover->step == STEP_END && mover->trouble.length == 0 &&
        json_array_size(mover->sites) == 0) {
        leave_site(mover);
        return;
    }
    if (is_moving && mover->trouble.length == 0) {
        buffer_append(&mover->trouble, SPAN("the move cannot go on"));
        move_append_outcome(mover->handover->cluster, &move, &mover->trouble);
    }
    job_fail(mover->job, "%.*s%sthe table cannot be changed: %s",
             SPAN_ARGS(buffer_span(&mover->trouble)), mover->trouble.length > 0 ? "; " : "",
             problem);
}

static void on_invalid(struct mover *mover, struct faults *faults)
{
    const char *cause = faults->count > 0 ? faults->items[0].cause : "out of memory";
    if (mover->step != STEP_BEGIN) {
        end_unrecorded(mover, cause);
    } else if (mover->chosen) {
        mover->unfit |= mover->chosen;
        buffer_clear(&mover->objection);
        buffer_append(&mover->objection, span_of(cause));
        take_step(mover, STEP_BEGIN, 0);
    } else {
        buffer_printf(&mover->trouble, "the site %s cannot be moved: %s",
                      json_string_value(mover->site), cause);
        leave_site(mover);
    }
}

static void on_unavailable(struct mover *mover, const char *problem)
{
    mover->deadline = mover->deadline ? mover->deadline : clock_steady() + STORE_PATIENCE;
    if (clock_steady() < mover->deadline)
        timer_set(&mover->delay, STORE_PAUSE);
    else
        end_unrecorded(mover, problem);
}

static bool has_ended_in_table(const struct mover *mover)
{
    json_t *jobs = json_object_get(handover_table(mover->handover), "jobs");
    return !job_record_is(json_object_get(jobs, mover->job->id), JOB_RUNNING);
}

static void on_edited(struct edit *edit, enum edit_result result)
{
    struct mover *mover = CONTAINER_OF(edit, struct mover, edit);
    if (is_draft(mover))
        answer_order(mover, result);
    else if (result == EDIT_DONE)
        go_on(mover);
    else if (result == EDIT_UNAVAILABLE)
        on_unavailable(mover, edit->problem);
    else if (result == EDIT_INVALID)
        on_invalid(mover, edit->faults);
    else if (has_ended_in_table(mover))
        end_as_recorded(mover);
    else
        leave_site(mover);
}

/* Watching the copy. */

static void review(struct mover *mover)
{
    struct cluster *cluster = mover->handover->cluster;
    struct move move;
    if (!find_move(mover, handover_table(mover->handover), &move)) {
        end_as_recorded(mover);
        return;
    }
    struct progress progress = progress_gather(mover->handover, &move, &mover->trouble);
    if (!is_drain(mover) && !progress.unheard) {
        mover->job->done = progress.stored;
        mover->job->total = progress.stored + progress.left;
        mover->job->skipped = progress.skipped;
    }
    if (!progress.unheard)
        mover->since = clock_steady();
    if (mover->trouble.length == 0 && clock_steady() - mover->since > REPORT_PATIENCE)
        buffer_printf(&mover->trouble, "node %s has not begun to copy",
                      cluster->peers[node_set_take(&progress.unheard)].name);

    if (mover->trouble.length > 0) {
        move_append_outcome(cluster, &move, &mover->trouble);
        take_step(mover, STEP_END, 0);
    } else if (move.phase == PHASE_WARMING && progress.passes > PASS_RAM) {
        take_step(mover, STEP_SWITCH, 0);
    } else if (progress.passes == PASS_COUNT) {
        take_step(mover, STEP_END, move.phase == PHASE_SWITCHED ? LINGER : 0);
    }
}

void movers_review(struct handover *handover)
{
    for (struct mover *mover = LIST_FIRST(&handover->movers), *next; mover; mover = next) {
        next = LIST_NEXT(mover, link);
        if (edit_is_idle(&mover->edit) && !timer_is_set(&mover->delay))
            review(mover);
    }
}

bool movers_have(const struct handover *handover, const char *job)
{
    const struct mover *mover = LIST_FIRST(&handover->movers);
    while (mover && strcmp(mover->job->id, job) != 0)
        mover = LIST_NEXT(mover, link);
    return mover != NULL;
}

void movers_free(struct handover *handover)
{
    for (struct mover *mover = LIST_FIRST(&handover->movers), *next; mover; mover = next) {
        next = LIST_NEXT(mover, link);
        release(mover);
    }
}

bool handover_order(struct handover *handover, const struct order *order)
{
    struct mover *mover = malloc(sizeof *mover);
    if (!mover)
        return false;
    struct cluster *cluster = handover->cluster;
    *mover = (struct mover){
        .handover = handover,
        .order = *order,
        .job = &mover->draft,
        .draft = job_draft(&kinds[order->kind], strdup(order->subject), mover),
        .edit = {.change = change, .done = on_edited},
    };
    mover->order.subject = mover->draft.subject;
    if (is_drain(mover))
        mover->sites = plan_sites_of(cluster, cluster_find_peer(cluster, order->subject));
    else
        mover->site = json_string(order->subject);
    mover->draft.total = json_array_size(mover->sites);
    timer_init(&mover->delay, cluster->loop, on_delay_over);
    LIST_INSERT_HEAD(&handover->movers, mover, link);
    if (!mover->draft.subject || (!mover->sites && !mover->site)) {
        release(mover);
        return false;
    }
    take_step(mover, STEP_BEGIN, 0);
    return true;
}
