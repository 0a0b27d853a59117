/* The owner's side of a move job. It takes the job's sites through a move one after another, with
 * an edit of the cluster state for each step. */
#include <stdlib.h>

#include "base/assert.h"
#include "base/clock.h"
#include "cluster/move/private.h"

/* Long enough for the primary to restart, or for etcd to elect a leader. */
#define STORE_RETRY_LIMIT (3 * SECOND)
#define STORE_RETRY_DELAY 200
#define REPORT_TIMEOUT MINUTE

/* Requests that are still on their way to an old node should find its content there. */
#define LINGER 200

enum move_step {
    STEP_BEGIN, /* begins a site's move, or a drain as a whole */
    STEP_SWITCH,
    STEP_END,
};

struct move_coordinator {
    struct move_manager *manager;
    struct move_request request;
    struct job *job;
    struct job draft; /* the job, until it is recorded in the state */
    json_t *sites;    /* the sites that a drain has yet to move, or NULL */
    LIST_ENTRY(move_coordinator) link;

    /* The current site. */
    json_t *site; /* its name, or NULL */
    bool copying;
    int64_t since;           /* when the step ended, or every receiver last reported */
    node_set chosen;         /* the node that a drain has picked for it */
    node_set unfit;          /* the nodes that a drain has tried */
    struct buffer objection; /* why the last of those could not take it */
    struct buffer error;     /* why its move is failing */

    /* The current step. */
    enum move_step step;
    struct edit edit;
    struct timer delay;
    int64_t deadline;
};

static void release(void *work)
{
    struct move_coordinator *coordinator = work;
    LIST_REMOVE(coordinator, link);
    edit_cancel(&coordinator->edit);
    timer_destroy(&coordinator->delay);
    move_manager_review_soon(coordinator->manager);
    json_decref(coordinator->sites);
    json_decref(coordinator->site);
    buffer_free(&coordinator->error);
    buffer_free(&coordinator->objection);
    free(coordinator->draft.subject);
    free(coordinator);
}

static const struct job_kind kinds[] = {
    [MOVE_SITE] = {"move", NULL, release},
    [MOVE_DRAIN] = {"drain", NULL, release},
    [MOVE_PUSH] = {"push", NULL, release},
};

bool job_is_move(const struct job *job)
{
    return job->kind->release == release;
}

bool job_reassigns(const struct job *job)
{
    return job_is_move(job) && job->kind != &kinds[MOVE_PUSH];
}

static bool is_drain(const struct move_coordinator *coordinator)
{
    return coordinator->request.kind == MOVE_DRAIN;
}

static bool is_draft(const struct move_coordinator *coordinator)
{
    return coordinator->job == &coordinator->draft;
}

static bool find_move(const struct move_coordinator *coordinator, json_t *state, struct move *move)
{
    return coordinator->site &&
           move_find(coordinator->manager->cluster, state, json_string_value(coordinator->site),
                     coordinator->job->id, move);
}

static json_t *find_record(const struct move_coordinator *coordinator, json_t *state)
{
    return json_object_get(json_object_get(state, "jobs"), coordinator->job->id);
}

/* Changing the state. */

/* Counts the current site as finished, and returns the job state that follows. */
static enum job_state count_site(const struct move_coordinator *coordinator, struct job *job)
{
    job->done += is_drain(coordinator) && coordinator->site;
    job->failed += is_drain(coordinator) && coordinator->error.length > 0;
    if (json_array_size(coordinator->sites) > 0)
        return JOB_RUNNING;
    return job->failed > 0 || coordinator->error.length > 0 ? JOB_FAILED : JOB_DONE;
}

static void record_job(struct move_coordinator *coordinator, json_t *state, bool site_is_over)
{
    struct job job = *coordinator->job;
    if (site_is_over)
        job.state = count_site(coordinator, &job);
    if (!job.error && coordinator->error.length > 0 && buffer_string(&coordinator->error))
        job.error = coordinator->error.data;
    job.ended = job_has_ended(&job) ? clock_wall() : 0;
    job_record_write(coordinator->manager->cluster, state,
                     job_describe(&job, coordinator->manager->cluster->self->name),
                     coordinator->edit.errors);
}

static enum edit_result begin(struct move_coordinator *coordinator, json_t *state)
{
    struct cluster *cluster = coordinator->manager->cluster;
    struct move move = {0};
    if (find_move(coordinator, state, &move)) /* made by an attempt whose answer was lost */
        return EDIT_DONE;
    buffer_clear(&coordinator->error);
    /* If the move is then refused, so is the whole edit, and the push continues. */
    if (coordinator->site && job_reassigns(coordinator->job))
        push_end(cluster, state, json_string_value(coordinator->site),
                 is_drain(coordinator) ? "one of the site's nodes is being drained"
                                       : "the site is being moved",
                 coordinator->edit.errors);
    if (coordinator->site &&
        !plan_move(cluster, state, &coordinator->request, json_string_value(coordinator->site),
                   coordinator->unfit, &coordinator->chosen, &move, &coordinator->error)) {
        if (coordinator->unfit)
            buffer_printf(&coordinator->error, ": %.*s",
                          SPAN_ARGS(buffer_span(&coordinator->objection)));
        return EDIT_REFUSED;
    }
    move.job = coordinator->job->id;
    coordinator->copying = move.receivers != 0;
    coordinator->job->phase = coordinator->copying ? move_phase_name(move.phase) : NULL;
    if (coordinator->copying)
        move_write(cluster, state, &move, coordinator->edit.errors);
    else if (coordinator->site)
        move_conclude(cluster, state, &move, true, coordinator->edit.errors);
    record_job(coordinator, state, !coordinator->copying);
    return EDIT_DONE;
}

static enum edit_result change(struct edit *edit, json_t *state)
{
    struct move_coordinator *coordinator = CONTAINER_OF(edit, struct move_coordinator, edit);
    struct cluster *cluster = coordinator->manager->cluster;
    if (!is_draft(coordinator) && !job_record_is(find_record(coordinator, state), JOB_RUNNING))
        return EDIT_REFUSED;
    if (coordinator->step == STEP_BEGIN)
        return begin(coordinator, state);
    struct move move;
    if (!find_move(coordinator, state, &move))
        return EDIT_DONE;
    if (coordinator->step == STEP_SWITCH) {
        move.phase = MOVE_PHASE_SWITCHED;
        move_write(cluster, state, &move, edit->errors);
    } else {
        move_conclude(cluster, state, &move, coordinator->error.length == 0, edit->errors);
        record_job(coordinator, state, true);
    }
    return EDIT_DONE;
}

static void take_step(struct move_coordinator *coordinator, enum move_step step, int64_t delay)
{
    ASSERT(edit_is_idle(&coordinator->edit));
    coordinator->step = step;
    coordinator->deadline = 0;
    timer_set(&coordinator->delay, delay);
}

static void on_delay_over(struct timer *timer)
{
    struct move_coordinator *coordinator = CONTAINER_OF(timer, struct move_coordinator, delay);
    edit_start(coordinator->manager->cluster, &coordinator->edit);
}

/* The results of a step. Each of these may free the coordinator. */

static void finish_site(struct move_coordinator *coordinator)
{
    ASSERT(!is_draft(coordinator));
    struct job *job = coordinator->job;
    enum job_state state = count_site(coordinator, job);
    if (!job->error && coordinator->error.length > 0)
        job->error = strndup(coordinator->error.data, coordinator->error.length);
    if (state != JOB_RUNNING) {
        job_end(job, state);
        return;
    }
    json_decref(coordinator->site);
    coordinator->site = json_incref(json_array_get(coordinator->sites, 0));
    json_array_remove(coordinator->sites, 0);
    coordinator->copying = false;
    coordinator->unfit = 0;
    buffer_clear(&coordinator->error);
    take_step(coordinator, STEP_BEGIN, 0);
}

static void after_step(struct move_coordinator *coordinator)
{
    if (coordinator->step == STEP_END || !coordinator->copying) {
        finish_site(coordinator);
        return;
    }
    if (coordinator->step == STEP_SWITCH)
        coordinator->job->phase = move_phase_name(MOVE_PHASE_SWITCHED);
    coordinator->since = clock_steady();
    move_manager_review_soon(coordinator->manager);
}

static void answer_request(struct move_coordinator *coordinator, enum edit_result result)
{
    struct move_request request = coordinator->request;
    struct move_answer answer = {result, NULL, coordinator->edit.errors, coordinator->edit.problem};
    if (result == EDIT_REFUSED)
        answer.problem =
            buffer_string(&coordinator->error) ? coordinator->error.data : "out of memory";
    if (result == EDIT_DONE)
        answer.job = jobs_adopt(coordinator->manager->jobs, &coordinator->draft);
    if (answer.job) {
        coordinator->job = answer.job;
        after_step(coordinator);
    }
    request.answer(request.context, &answer);
    if (!answer.job)
        release(coordinator);
}

/* The state shows the job as ended, by another node or by an edit whose answer was lost. */
static void end_as_recorded(struct move_coordinator *coordinator)
{
    json_t *record = find_record(coordinator, move_manager_state(coordinator->manager));
    if (job_record_is(record, JOB_DONE))
        job_end(coordinator->job, JOB_DONE);
    else
        job_fail(coordinator->job, "%s",
                 record ? json_text_in(record, "error") : "the table has lost the job");
}

/* Ends the job although the state cannot be changed. move_manager_reap records that later. */
static void end_unrecorded(struct move_coordinator *coordinator, const char *problem)
{
    struct move move;
    bool is_moving = find_move(coordinator, move_manager_state(coordinator->manager), &move);
    if (coordinator->step == STEP_END && coordinator->error.length == 0 &&
        json_array_size(coordinator->sites) == 0) {
        finish_site(coordinator);
        return;
    }
    if (is_moving && coordinator->error.length == 0) {
        buffer_append(&coordinator->error, SPAN("the move cannot go on"));
        move_append_outcome(coordinator->manager->cluster, &move, &coordinator->error);
    }
    job_fail(coordinator->job, "%.*s%sthe table cannot be changed: %s",
             SPAN_ARGS(buffer_span(&coordinator->error)), coordinator->error.length > 0 ? "; " : "",
             problem);
}

static void on_invalid(struct move_coordinator *coordinator, struct config_errors *errors)
{
    const char *cause = errors->count > 0 ? errors->items[0].cause : "out of memory";
    if (coordinator->step != STEP_BEGIN) {
        end_unrecorded(coordinator, cause);
    } else if (coordinator->chosen) {
        coordinator->unfit |= coordinator->chosen;
        buffer_clear(&coordinator->objection);
        buffer_append(&coordinator->objection, span_of(cause));
        take_step(coordinator, STEP_BEGIN, 0);
    } else {
        buffer_printf(&coordinator->error, "the site %s cannot be moved: %s",
                      json_string_value(coordinator->site), cause);
        finish_site(coordinator);
    }
}

static void on_unavailable(struct move_coordinator *coordinator, const char *problem)
{
    coordinator->deadline =
        coordinator->deadline ? coordinator->deadline : clock_steady() + STORE_RETRY_LIMIT;
    if (clock_steady() < coordinator->deadline)
        timer_set(&coordinator->delay, STORE_RETRY_DELAY);
    else
        end_unrecorded(coordinator, problem);
}

static void on_edited(struct edit *edit, enum edit_result result)
{
    struct move_coordinator *coordinator = CONTAINER_OF(edit, struct move_coordinator, edit);
    json_t *state = move_manager_state(coordinator->manager);
    if (is_draft(coordinator))
        answer_request(coordinator, result);
    else if (result == EDIT_DONE)
        after_step(coordinator);
    else if (result == EDIT_UNAVAILABLE)
        on_unavailable(coordinator, edit->problem);
    else if (result == EDIT_INVALID)
        on_invalid(coordinator, edit->errors);
    else if (!job_record_is(find_record(coordinator, state), JOB_RUNNING))
        end_as_recorded(coordinator);
    else
        finish_site(coordinator);
}

/* Watching the receivers. */

struct move_progress {
    enum move_pass passes; /* that every receiver has finished */
    uint64_t stored, skipped, left;
    node_set not_begun; /* the receivers that have not reported yet */
};

/* Adds one receiver's report, and returns how many of its items belong to the move. */
static int add_report(struct move_progress *progress, const struct move *move, json_t *report,
                      struct buffer *error)
{
    int count = 0;
    for (size_t i = 0; i < json_array_size(report); i++) {
        json_t *item = json_array_get(report, i);
        if (strcmp(json_text_in(item, "site"), move->site) != 0 ||
            strcmp(json_text_in(item, "job"), move->job) != 0)
            continue;
        count++;
        progress->passes = (enum move_pass)MIN(progress->passes, json_count_in(item, "passes"));
        progress->stored += json_count_in(item, "stored");
        progress->skipped += json_count_in(item, "skipped");
        progress->left += json_count_in(item, "left");
        if (error->length == 0)
            buffer_append(error, span_of(json_text_in(item, "error")));
    }
    return count;
}

/* Appends to `error` if a source or a receiver has gone or has failed. */
static struct move_progress gather_progress(const struct move_manager *manager,
                                            const struct move *move, struct buffer *error)
{
    const struct cluster *cluster = manager->cluster;
    node_set gone = (move->sources | move->receivers) & ~cluster_alive(cluster);
    if (gone) {
        const struct peer *peer = &cluster->peers[node_set_take(&gone)];
        buffer_printf(error, "node %s is %s", peer->name, peer_state_name(peer->health->state));
    }
    struct move_progress progress = {.passes = PASS_COUNT};
    for (node_set receivers = move->receivers; receivers;) {
        size_t node = node_set_take(&receivers);
        json_t *report = node == cluster->self->index
                             ? move_receivers_report(manager, cluster->self)
                             : json_incref(manager->reports[node]);
        if (add_report(&progress, move, report, error) <
            __builtin_popcountll(move_sources_of(move, node))) {
            progress.passes = PASS_RAM;
            progress.not_begun |= node_bit(node);
        }
        json_decref(report);
    }
    return progress;
}

static void review(struct move_coordinator *coordinator)
{
    struct cluster *cluster = coordinator->manager->cluster;
    struct move move;
    if (!find_move(coordinator, move_manager_state(coordinator->manager), &move)) {
        end_as_recorded(coordinator);
        return;
    }
    struct move_progress progress =
        gather_progress(coordinator->manager, &move, &coordinator->error);
    if (!is_drain(coordinator) && !progress.not_begun) {
        coordinator->job->done = progress.stored;
        coordinator->job->total = progress.stored + progress.left;
        coordinator->job->skipped = progress.skipped;
    }
    if (!progress.not_begun)
        coordinator->since = clock_steady();
    if (coordinator->error.length == 0 && clock_steady() - coordinator->since > REPORT_TIMEOUT)
        buffer_printf(&coordinator->error, "node %s has not begun to copy",
                      cluster->peers[node_set_take(&progress.not_begun)].name);

    if (coordinator->error.length > 0) {
        move_append_outcome(cluster, &move, &coordinator->error);
        take_step(coordinator, STEP_END, 0);
    } else if (move.phase == MOVE_PHASE_WARMING && progress.passes > PASS_RAM) {
        take_step(coordinator, STEP_SWITCH, 0);
    } else if (progress.passes == PASS_COUNT) {
        take_step(coordinator, STEP_END, move.phase == MOVE_PHASE_SWITCHED ? LINGER : 0);
    }
}

void move_coordinators_review(struct move_manager *manager)
{
    for (struct move_coordinator *coordinator = LIST_FIRST(&manager->coordinators), *next;
         coordinator; coordinator = next) {
        next = LIST_NEXT(coordinator, link);
        if (edit_is_idle(&coordinator->edit) && !timer_is_set(&coordinator->delay))
            review(coordinator);
    }
}

bool move_coordinators_have(const struct move_manager *manager, const char *job)
{
    const struct move_coordinator *coordinator = LIST_FIRST(&manager->coordinators);
    while (coordinator && strcmp(coordinator->job->id, job) != 0)
        coordinator = LIST_NEXT(coordinator, link);
    return coordinator != NULL;
}

void move_coordinators_free(struct move_manager *manager)
{
    for (struct move_coordinator *coordinator = LIST_FIRST(&manager->coordinators), *next;
         coordinator; coordinator = next) {
        next = LIST_NEXT(coordinator, link);
        release(coordinator);
    }
}

bool move_manager_submit(struct move_manager *manager, const struct move_request *request)
{
    struct move_coordinator *coordinator = malloc(sizeof *coordinator);
    if (!coordinator)
        return false;
    struct cluster *cluster = manager->cluster;
    *coordinator = (struct move_coordinator){
        .manager = manager,
        .request = *request,
        .job = &coordinator->draft,
        .draft = job_draft(&kinds[request->kind], strdup(request->subject), coordinator),
        .edit = {.change = change, .done = on_edited},
    };
    coordinator->request.subject = coordinator->draft.subject;
    if (is_drain(coordinator))
        coordinator->sites = plan_sites_of(cluster, cluster_find_peer(cluster, request->subject));
    else
        coordinator->site = json_string(request->subject);
    coordinator->draft.total = json_array_size(coordinator->sites);
    timer_init(&coordinator->delay, cluster->loop, on_delay_over);
    LIST_INSERT_HEAD(&manager->coordinators, coordinator, link);
    if (!coordinator->draft.subject || (!coordinator->sites && !coordinator->site)) {
        release(coordinator);
        return false;
    }
    take_step(coordinator, STEP_BEGIN, 0);
    return true;
}
