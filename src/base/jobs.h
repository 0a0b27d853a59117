/* Long-running work that operators can watch and cancel: a queue, and a bounded history.
 * Jobs of one kind and subject run in turn, and all others concurrently.
 * Everything here is for the thread of the loop given to jobs_init. */
#pragma once

#include "base/json.h"
#include "base/loop.h"

/* How many ended jobs are remembered, and how many of one kind and subject may be unfinished. */
#define JOB_HISTORY 200
#define JOB_BACKLOG 16

enum job_state {
    JOB_QUEUED,
    JOB_RUNNING,
    JOB_DONE,
    JOB_FAILED,
    JOB_CANCELLED,
};

struct job;

struct job_kind {
    const char *name;
    /* Begins the work, which ends with job_end. */
    void (*start)(struct job *job);
    /* Stops the work if it is under way, and frees it. Called once, however the job ends. */
    void (*release)(void *work);
};

struct job {
    char id[17]; /* random, so that it means one job across restarts and nodes */
    const struct job_kind *kind;
    char *subject; /* the site or node that it works on */
    void *work;    /* NULL once it has ended */
    enum job_state state;
    int64_t created, started, ended; /* wall clock; 0 until then */

    /* The work updates these. */
    const char *phase; /* NULL unless the kind has phases */
    uint64_t total;    /* of steps; it may grow */
    uint64_t done;     /* steps taken, failed ones included */
    uint64_t failed;   /* steps that went wrong */
    uint64_t skipped;  /* steps left out, which `total` does not count */
    char *error;       /* why the job failed, or else its first failure and its first skip */

    struct jobs *jobs;
    TAILQ_ENTRY(job) link;
};

struct jobs {
    TAILQ_HEAD(job_list, job) list; /* newest first */
    struct task schedule;
};

void jobs_init(struct jobs *jobs, struct loop *loop);

/* Cancels every job and forgets them all. */
void jobs_finish(struct jobs *jobs);

bool jobs_have_room(const struct jobs *jobs, const struct job_kind *kind, const char *subject);

/* Queues a job, and takes ownership of `work` even on failure. NULL if memory ran out. */
struct job *jobs_add(struct jobs *jobs, const struct job_kind *kind, const char *subject,
                     void *work, uint64_t total);

/* For work that starts outside the queue, and becomes a job only if its start succeeds. The draft
 * is running, is in no list, and borrows `subject`. jobs_adopt lists a copy of it, or returns NULL
 * if memory ran out. */
struct job job_draft(const struct job_kind *kind, char *subject, void *work);
struct job *jobs_adopt(struct jobs *jobs, const struct job *draft);

struct job *jobs_find(const struct jobs *jobs, const char *id);

static inline bool job_has_ended(const struct job *job)
{
    return job->state >= JOB_DONE;
}

/* Releases the work, which the caller must not touch again. Does nothing to an ended job. */
void job_end(struct job *job, enum job_state state);

/* Ends the job as failed, for this reason. */
void job_fail(struct job *job, const char *format, ...) PRINTF_LIKE(2);

/* Counts a step that went wrong, and keeps the reason if it is the first. */
void job_note_failure(struct job *job, const char *format, ...) PRINTF_LIKE(2);

/* The same for a step that is left out. */
void job_note_skip(struct job *job, const char *format, ...) PRINTF_LIKE(2);

const char *job_state_name(enum job_state state);

/* As the admin API shows it. */
json_t *job_describe(const struct job *job, const char *node);
