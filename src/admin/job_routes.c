/* The routes that show and cancel jobs, and what those that start one share. */
#include "admin/forwarding.h"
#include "admin/private.h"

#define LOWEST_RATE 0.001
#define HIGHEST_RATE 1e6

static json_t *describe_job(const struct admin *admin, const struct job *job)
{
    return job_describe(job, admin->node.proxy->node);
}

void answer_with_job(struct call *call, const struct job *job)
{
    if (!job) {
        call_refuse_for_memory(call);
        return;
    }
    char location[sizeof "/v1/jobs/" + sizeof job->id];
    snprintf(location, sizeof location, "/v1/jobs/%s", job->id);
    call_add_field(call, "Location", location);
    call_answer(call, 202, describe_job(call->admin, job));
}

void refuse_unknown_job(struct call *call)
{
    call_refuse(call, 404, NULL, "there is no job \"%s\"; only the last %d that ended are kept",
                call->name, JOB_HISTORY);
}

static json_t *list_own_jobs(const struct call *call)
{
    json_t *jobs = json_array();
    const struct job *job;
    TAILQ_FOREACH (job, &call->admin->node.jobs->list, link)
        json_push(&jobs, describe_job(call->admin, job));
    return jobs;
}

json_t *find_described_job(json_t *jobs, const char *id)
{
    for (size_t i = 0; i < json_array_size(jobs); i++) {
        if (strcmp(json_text_in(json_array_get(jobs, i), "id"), id) == 0)
            return json_array_get(jobs, i);
    }
    return NULL;
}

/* `jobs` has the newest first. */
static void merge_jobs(json_t *jobs, json_t *others)
{
    for (size_t i = 0; i < json_array_size(others); i++) {
        json_t *job = json_array_get(others, i);
        if (find_described_job(jobs, json_text_in(job, "id")))
            continue;
        size_t place = 0;
        while (place < json_array_size(jobs) &&
               strcmp(json_text_in(json_array_get(jobs, place), "created"),
                      json_text_in(job, "created")) >= 0)
            place++;
        json_array_insert(jobs, place, job);
    }
}

static void finish_jobs(struct call *call)
{
    json_t *jobs = list_own_jobs(call);
    const char *node;
    json_t *answer;
    json_object_foreach (call->forwarded_answers, node, answer)
        merge_jobs(jobs, json_object_get(json_object_get(answer, "body"), "jobs"));
    json_t *recorded = move_manager_recorded_jobs(call->admin->node.move_manager);
    merge_jobs(jobs, recorded);
    json_decref(recorded);
    json_t *unreached = nodes_to_json(admin_config(call->admin), call->unreached);
    call_answer(call, 200, json_pack("{s:o, s:o}", "jobs", jobs, "unreached", unreached));
}

void get_jobs(struct call *call)
{
    if (call_may_forward(call))
        call_forward(call, cluster_others(call->admin->node.cluster), finish_jobs);
    else
        call_answer(call, 200, json_pack("{s:o}", "jobs", list_own_jobs(call)));
}

void get_job(struct call *call)
{
    const struct job *job = jobs_find(call->admin->node.jobs, call->name);
    if (job)
        call_answer(call, 200, describe_job(call->admin, job));
    else
        refuse_unknown_job(call);
}

void delete_job(struct call *call)
{
    struct job *job = jobs_find(call->admin->node.jobs, call->name);
    job_end(job, JOB_CANCELLED);
    if (job_is_move(job))
        answer_once_reaped(call);
    else
        get_job(call);
}

bool read_rate(struct call *call, const char *unit, double *rate)
{
    json_t *given = call_member(call, "rate");
    *rate = given ? json_number_value(given) : *rate;
    if (!given || (*rate >= LOWEST_RATE && *rate <= HIGHEST_RATE))
        return true;
    call_refuse(call, 422, "rate", "must be from %g to %.0f %s a second", LOWEST_RATE, HIGHEST_RATE,
                unit);
    return false;
}
