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
    TAILQ_FOREACH (job, &call->admin->jobs.list, link)
        json_push(&jobs, describe_job(call->admin, job));
    return jobs;
}

static const char *creation_of(json_t *job)
{
    const char *created = json_string_value(json_object_get(job, "created"));
    return created ? created : "";
}

json_t *find_described_job(json_t *jobs, const char *id)
{
    for (size_t i = 0; id && i < json_array_size(jobs); i++) {
        const char *other = json_string_value(json_object_get(json_array_get(jobs, i), "id"));
        if (other && strcmp(other, id) == 0)
            return json_array_get(jobs, i);
    }
    return NULL;
}

/* `jobs` has the newest first. */
static void merge_jobs(json_t *jobs, json_t *others)
{
    for (size_t i = 0; i < json_array_size(others); i++) {
        json_t *job = json_array_get(others, i);
        if (find_described_job(jobs, json_string_value(json_object_get(job, "id"))))
            continue;
        size_t place = 0;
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
    json_t *recorded = handover_recorded_jobs(call->admin->handover);
    merge_jobs(jobs, recorded);
    json_decref(recorded);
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
    const struct job *job = jobs_find(&call->admin->jobs, call->name);
    if (job)
        call_answer(call, 200, describe_job(call->admin, job));
    else
        refuse_unknown_job(call);
}

void delete_job(struct call *call)
{
    struct job *job = jobs_find(&call->admin->jobs, call->name);
    job_end(job, JOB_CANCELLED);
    if (job_is_handover(job))
        answer_once_tidied(call);
    else
        get_job(call);
}

/* Warming. Each step returns whether the call goes on, and otherwise has refused it. */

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

static bool read_pace(struct call *call, struct warming_order *order)
{
    json_t *concurrency = call_member(call, "concurrency");
    json_int_t count = concurrency ? json_integer_value(concurrency) : DEFAULT_CONCURRENCY;
    order->rate = DEFAULT_RATE;
    order->concurrency = (size_t)count;
    if (count >= 1 && count <= WARMING_MOST_CONCURRENCY)
        return read_rate(call, "requests", &order->rate);
    call_refuse(call, 422, "concurrency", "must be from 1 to %d", WARMING_MOST_CONCURRENCY);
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
        {"to", JSON_STRING},      {NULL, JSON_NULL},
    };
    if (call_member(call, "to")) {
        post_push(call);
        return;
    }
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
