#include "base/jobs.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/hash.h"
#include "base/log.h"

const char *job_state_name(enum job_state state)
{
    static const char *const names[] = {"queued", "running", "done", "failed", "cancelled"};
    return names[state];
}

static size_t count_matching(const struct jobs *jobs, const struct job_kind *kind,
                             const char *subject, enum job_state state)
{
    size_t count = 0;
    const struct job *job;
    TAILQ_FOREACH (job, &jobs->list, link)
        count += job->state == state && job->kind == kind && strcmp(job->subject, subject) == 0;
    return count;
}

static void free_job(struct job *job)
{
    free(job->subject);
    free(job->error);
    free(job);
}

/* Drops the job that ended first, not the oldest, so that a long job's result can be read. */
static void trim_history(struct jobs *jobs)
{
    size_t ended = 0;
    struct job *oldest = NULL;
    struct job *job;
    TAILQ_FOREACH (job, &jobs->list, link) {
        ended += job_has_ended(job);
        if (job_has_ended(job) && (!oldest || job->ended <= oldest->ended))
            oldest = job;
    }
    if (!oldest || ended <= JOB_HISTORY)
        return;
    TAILQ_REMOVE(&jobs->list, oldest, link);
    free_job(oldest);
    task_post(&jobs->schedule);
}

static void schedule(struct task *task)
{
    struct jobs *jobs = CONTAINER_OF(task, struct jobs, schedule);
    struct job *job;
    TAILQ_FOREACH_REVERSE (job, &jobs->list, job_list, link) {
        if (job->state != JOB_QUEUED ||
            count_matching(jobs, job->kind, job->subject, JOB_RUNNING) > 0)
            continue;
        job->state = JOB_RUNNING;
        job->started = clock_wall();
        job->kind->start(job);
    }
    trim_history(jobs);
}

void jobs_init(struct jobs *jobs, struct loop *loop)
{
    TAILQ_INIT(&jobs->list);
    task_init(&jobs->schedule, loop, schedule);
}

void jobs_finish(struct jobs *jobs)
{
    for (struct job *job = TAILQ_FIRST(&jobs->list), *next; job; job = next) {
        next = TAILQ_NEXT(job, link);
        job_end(job, JOB_CANCELLED);
        free_job(job);
    }
    TAILQ_INIT(&jobs->list);
    task_cancel(&jobs->schedule);
}

bool jobs_have_room(const struct jobs *jobs, const struct job_kind *kind, const char *subject)
{
    size_t queued = count_matching(jobs, kind, subject, JOB_QUEUED);
    return queued + count_matching(jobs, kind, subject, JOB_RUNNING) < JOB_BACKLOG;
}

struct job job_draft(const struct job_kind *kind, char *subject, void *work)
{
    struct job job = {.kind = kind, .work = work, .state = JOB_RUNNING, .created = clock_wall()};
    job.subject = subject;
    job.started = job.created;
    snprintf(job.id, sizeof job.id, "%016" PRIx64, random_number());
    return job;
}

struct job *jobs_adopt(struct jobs *jobs, const struct job *draft)
{
    ASSERT_ON_LOOP(jobs->schedule.loop);
    struct job *job = malloc(sizeof *job);
    char *copy = strdup(draft->subject);
    if (!job || !copy) {
        free(job);
        free(copy);
        return NULL;
    }
    *job = *draft;
    job->subject = copy;
    job->jobs = jobs;
    TAILQ_INSERT_HEAD(&jobs->list, job, link);
    task_post(&jobs->schedule);
    return job;
}

struct job *jobs_add(struct jobs *jobs, const struct job_kind *kind, const char *subject,
                     void *work, uint64_t total)
{
    struct job draft = job_draft(kind, (char *)subject, work);
    draft.state = JOB_QUEUED;
    draft.started = 0;
    draft.total = total;
    struct job *job = jobs_adopt(jobs, &draft);
    if (!job)
        kind->release(work);
    return job;
}

struct job *jobs_find(const struct jobs *jobs, const char *id)
{
    struct job *job = TAILQ_FIRST(&jobs->list);
    while (job && strcmp(job->id, id) != 0)
        job = TAILQ_NEXT(job, link);
    return job;
}

void job_end(struct job *job, enum job_state state)
{
    ASSERT(state >= JOB_DONE);
    if (job_has_ended(job))
        return;
    ASSERT_ON_LOOP(job->jobs->schedule.loop);
    job->state = state;
    job->ended = clock_wall();
    job->kind->release(job->work);
    job->work = NULL;
    log_line("job %s (%s %s) %s: %" PRIu64 " of %" PRIu64 ", %" PRIu64 " failed%s%s", job->id,
             job->kind->name, job->subject, job_state_name(state), job->done, job->total,
             job->failed, job->error ? "; " : "", job->error ? job->error : "");
    task_post(&job->jobs->schedule);
}

/* Sets the job's error to `earlier`, unless that is NULL, followed by the new text. */
__attribute__((format(printf, 3, 0))) static void set_error(struct job *job, const char *earlier,
                                                            const char *format, va_list arguments)
{
    struct buffer text = {0};
    if (earlier)
        buffer_printf(&text, "%s; ", earlier);
    buffer_vprintf(&text, format, arguments);
    char *error = buffer_string(&text) ? strdup(text.data) : NULL;
    buffer_free(&text);
    if (!error)
        return;
    free(job->error);
    job->error = error;
}

void job_fail(struct job *job, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    set_error(job, NULL, format, arguments);
    va_end(arguments);
    job_end(job, JOB_FAILED);
}

void job_note_failure(struct job *job, const char *format, ...)
{
    if (job->failed++ > 0)
        return;
    va_list arguments;
    va_start(arguments, format);
    set_error(job, job->error, format, arguments);
    va_end(arguments);
}

void job_note_skip(struct job *job, const char *format, ...)
{
    if (job->skipped++ > 0)
        return;
    va_list arguments;
    va_start(arguments, format);
    set_error(job, job->error, format, arguments);
    va_end(arguments);
}

json_t *job_describe(const struct job *job, const char *node)
{
    json_t *description = json_pack("{s:s, s:s, s:s, s:s}", "id", job->id, "kind", job->kind->name,
                                    "subject", job->subject, "state", job_state_name(job->state));
    json_put(&description, "node", json_string(node));
    json_put(&description, "phase", json_text_or_null(job_has_ended(job) ? NULL : job->phase));
    json_put(&description, "done", json_count(job->done));
    json_put(&description, "total", json_count(job->total));
    json_put(&description, "failed", json_count(job->failed));
    json_put(&description, "skipped", json_count(job->skipped));
    json_put(&description, "error", json_text_or_null(job->error));
    json_put(&description, "created", json_instant(job->created));
    json_put(&description, "started", json_instant(job->started));
    json_put(&description, "ended", json_instant(job->ended));
    return description;
}
