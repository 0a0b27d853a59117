/* The routes that start, show and cancel jobs. */
#include "admin/cluster_routes.h"
#include "admin/context.h"
#include "admin/routes.h"
#include "http/syntax.h"
#include "proxy/warming.h"

#define DEFAULT_RATE 50
#define LOWEST_RATE 0.001
#define HIGHEST_RATE 1e6
#define DEFAULT_CONCURRENCY 4

/* What browsers send, so that the variant stored is the one that they will ask for. */
#define DEFAULT_ACCEPT_ENCODING "gzip, deflate, br, zstd"

static json_t *describe_job(const struct admin *admin, const struct job *job)
{
    json_t *description = json_pack("{s:s, s:s, s:s, s:s}", "id", job->id, "kind", job->kind->name,
                                    "subject", job->subject, "state", job_state_name(job->state));
    json_put(&description, "node", json_string(admin->node.proxy->node));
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
    TAILQ_FOREACH (job, &call->admin->jobs.list, link)
        json_push(&jobs, describe_job(call->admin, job));
    return jobs;
}

static const char *creation_of(json_t *job)
{
    const char *created = json_string_value(json_object_get(job, "created"));
    return created ? created : "";
}

/* Both lists have the newest first. */
static void merge_jobs(json_t *jobs, json_t *others)
{
    for (size_t i = 0, place = 0; i < json_array_size(others); i++) {
        json_t *job = json_array_get(others, i);
        while (place < json_array_size(jobs) &&
               strcmp(creation_of(json_array_get(jobs, place)), creation_of(job)) >= 0)
            place++;
        json_array_insert(jobs, place, job);
    }
}

static void finish_jobs(struct call *call)
{
    json_t *jobs = list_own_jobs(call);
    const char *node;
    json_t *answer;
    json_object_foreach (call->relayed_answers, node, answer)
        merge_jobs(jobs, json_object_get(json_object_get(answer, "body"), "jobs"));
    call_answer(call, 200,
                json_pack("{s:o, s:o}", "jobs", jobs, "unreached",
                          nodes_to_json(admin_config(call->admin),
                                        call->unreached & ~call->canvass.succeeded)));
}

void get_jobs(struct call *call)
{
    if (call_may_relay(call))
        call_relay(call, cluster_others(call->admin->node.cluster), finish_jobs);
    else
        call_answer(call, 200, json_pack("{s:o}", "jobs", list_own_jobs(call)));
}

void get_job(struct call *call)
{
    call_answer(call, 200, describe_job(call->admin, jobs_find(&call->admin->jobs, call->name)));
}

void delete_job(struct call *call)
{
    struct job *job = jobs_find(&call->admin->jobs, call->name);
    job_end(job, JOB_CANCELLED);
    call_answer(call, 200, describe_job(call->admin, job));
}

/* Warming. Each step returns whether the call goes on, and otherwise has refused it. */

static bool read_pace(struct call *call, struct warming_order *order)
{
    json_t *rate = call_member(call, "rate");
    json_t *concurrency = call_member(call, "concurrency");
    json_int_t count = concurrency ? json_integer_value(concurrency) : DEFAULT_CONCURRENCY;
    order->rate = rate ? json_number_value(rate) : DEFAULT_RATE;
    order->concurrency = (size_t)count;
    if (order->rate < LOWEST_RATE || order->rate > HIGHEST_RATE)
        call_refuse(call, 422, "rate", "must be from %g to %.0f requests a second", LOWEST_RATE,
                    HIGHEST_RATE);
    else if (count < 1 || count > WARMING_MOST_CONCURRENCY)
        call_refuse(call, 422, "concurrency", "must be from 1 to %d", WARMING_MOST_CONCURRENCY);
    else
        return true;
    return false;
}

static bool read_headers(struct call *call, struct warming_order *order, struct buffer *fields)
{
    const field_set reserved = HOP_BY_HOP_FIELDS | FIELD_BIT(HOST) | FIELD_BIT(CONTENT_LENGTH) |
                               FIELD_BIT(EXPECT) | FIELD_BIT(RANGE);
    bool has_agent = false;
    const char *name;
    json_t *value;
    json_object_foreach (call_member(call, "headers"), name, value) {
        const char *text = json_string_value(value);
        if (!is_token(span_of(name)) || !text || !is_field_text(span_of(text))) {
            call_refuse(call, 422, "headers", "must map fields' names to text on one line");
            return false;
        }
        enum field_id id = field_identify(span_of(name));
        if (reserved & FIELD_ID_BIT(id)) {
            call_refuse(call, 422, "headers", "%s cannot be set", name);
            return false;
        }
        has_agent |= span_equal_nocase(span_of(name), SPAN("User-Agent"));
        if (id == FIELD_ACCEPT_ENCODING)
            order->accept_encoding = text;
        else
            field_append(fields, span_of(name), span_of(text));
    }
    if (!has_agent)
        field_append(fields, SPAN("User-Agent"), SPAN("larder-warm/" PACKAGE_VERSION));
    order->fields = buffer_span(fields);
    return true;
}

static bool add_urls(struct call *call, struct warming *warming)
{
    json_t *sitemap = call_member(call, "sitemap");
    json_t *urls = call_member(call, "urls");
    const char *problem =
        sitemap ? warming_add(warming, span_of(json_string_value(sitemap)), true) : NULL;
    if (problem)
        call_refuse(call, 422, "sitemap", "%s", problem);
    for (size_t i = 0; !problem && i < json_array_size(urls); i++) {
        const char *url = json_string_value(json_array_get(urls, i));
        problem = url ? warming_add(warming, span_of(url), false) : "is not a string";
        if (problem)
            call_refuse(call, 422, "urls", "item %zu%s%.200s%s %s", i + 1, url ? " (" : "",
                        url ? url : "", url ? ")" : "", problem);
    }
    return !problem;
}

static void queue_warming(struct call *call, const struct warming_order *order)
{
    struct warming *warming = warming_create(order);
    size_t total = json_array_size(call_member(call, "urls"));
    if (!warming)
        call_refuse_for_memory(call);
    else if (!add_urls(call, warming))
        warming_job.release(warming);
    else
        answer_with_job(
            call, jobs_add(&call->admin->jobs, &warming_job, order->site->name, warming, total));
}

void post_warm(struct call *call)
{
    static const struct member members[] = {
        {"urls", JSON_ARRAY},     {"sitemap", JSON_STRING}, {"host", JSON_STRING},
        {"headers", JSON_OBJECT}, {"rate", JSON_REAL},      {"concurrency", JSON_INTEGER},
        {NULL, JSON_NULL},
    };
    if (!call_check_members(call, members) || call_relay_to_site(call))
        return;
    if (!call_member(call, "urls") == !call_member(call, "sitemap")) {
        call_refuse(call, 422, "urls", "give either \"urls\" or \"sitemap\"");
        return;
    }
    struct admin *admin = call->admin;
    if (!jobs_have_room(&admin->jobs, &warming_job, call->site->name)) {
        call_refuse(call, 429, NULL, "the site has %d unfinished jobs; wait for one, or cancel one",
                    JOB_BACKLOG);
        return;
    }
    const char *host = json_string_value(call_member(call, "host"));
    struct warming_order order = {
        .proxy = admin->node.proxy,
        .visitor = admin->node.visitor,
        .loop = admin->node.loop,
        .site = call->site,
        .host = host ? host : site_exact_host(call->site),
        .accept_encoding = DEFAULT_ACCEPT_ENCODING,
    };
    struct buffer fields = {0};
    if (read_pace(call, &order) && read_headers(call, &order, &fields)) {
        if (fields.failed)
            call_refuse_for_memory(call);
        else
            queue_warming(call, &order);
    }
    buffer_free(&fields);
}
