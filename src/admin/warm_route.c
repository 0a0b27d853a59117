/* The route that fills a site's cache from its origin. */
#include "admin/forwarding.h"
#include "admin/private.h"
#include "http/syntax.h"
#include "proxy/warming/warming.h"

#define DEFAULT_RATE 50
#define DEFAULT_CONCURRENCY 4

/* What browsers send, so that the variant stored is the one that they will ask for. */
#define DEFAULT_ACCEPT_ENCODING "gzip, deflate, br, zstd"

/* Each step returns whether the call goes on, and otherwise has refused it. */

static bool read_pace(struct call *call, struct warming_params *params)
{
    json_t *concurrency = call_member(call, "concurrency");
    json_int_t count = concurrency ? json_integer_value(concurrency) : DEFAULT_CONCURRENCY;
    params->rate = DEFAULT_RATE;
    params->concurrency = (size_t)count;
    if (count >= 1 && count <= WARMING_MOST_CONCURRENCY)
        return read_rate(call, "requests", &params->rate);
    call_refuse(call, 422, "concurrency", "must be from 1 to %d", WARMING_MOST_CONCURRENCY);
    return false;
}

static bool read_headers(struct call *call, struct warming_params *params, struct buffer *fields)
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
            params->accept_encoding = text;
        else
            field_append(fields, span_of(name), span_of(text));
    }
    if (!has_agent)
        field_append(fields, SPAN("User-Agent"), SPAN("larder-warm/" PACKAGE_VERSION));
    params->fields = buffer_span(fields);
    if (fields->length + strlen(params->accept_encoding) <= REQUEST_FIELDS_LIMIT)
        return true;
    call_refuse(call, 422, "headers", "are longer than any request's fields can be");
    return false;
}

static bool check_host(struct call *call, const char *host)
{
    if (!host || strlen(host) <= HOST_LIMIT + strlen(":65535"))
        return true;
    call_refuse(call, 422, "host", "is longer than any host can be");
    return false;
}

static bool add_urls(struct call *call, struct warming *warming)
{
    json_t *sitemap = call_member(call, "sitemap");
    json_t *urls = call_member(call, "urls");
    const char *problem =
        sitemap ? warming_add(warming, span_of(json_string_value(sitemap)), true) : NULL;
    if (problem)
        call_refuse(call, 422, "sitemap", "%s", problem);
    for (size_t i = 0; !problem && !warming_shortage(warming) && i < json_array_size(urls); i++) {
        const char *url = json_string_value(json_array_get(urls, i));
        problem = url ? warming_add(warming, span_of(url), false) : "is not a string";
        if (problem)
            call_refuse(call, 422, "urls", "item %zu%s%.200s%s %s", i + 1, url ? " (" : "",
                        url ? url : "", url ? ")" : "", problem);
    }
    return !problem;
}

static bool check_room(struct call *call, const struct warming *warming)
{
    enum warming_shortage shortage = warming_shortage(warming);
    if (shortage == WARMING_TOO_LARGE)
        call_refuse(call, 422, "urls", "take over %dM as full URLs; send them in parts",
                    (int)(WARMING_LARGEST_SHARE / MIB));
    else if (shortage == WARMING_CROWDED_OUT)
        call_refuse(call, 429, NULL,
                    "unfinished warming jobs leave no room for this one; wait for them, or send "
                    "fewer URLs");
    else if (shortage == WARMING_OUT_OF_MEMORY)
        call_refuse_for_memory(call);
    return shortage == WARMING_HAS_ROOM;
}

static void queue_warming(struct call *call, const struct warming_params *params)
{
    struct warming *warming = warming_create(params);
    size_t total = json_array_size(call_member(call, "urls"));
    if (!warming)
        call_refuse_for_memory(call);
    else if (!add_urls(call, warming) || !check_room(call, warming))
        warming_job.release(warming);
    else
        answer_with_job(call, jobs_add(call->admin->node.jobs, &warming_job, params->site->name,
                                       warming, total));
}

void post_warm(struct call *call)
{
    static const struct body_member members[] = {
        {"urls", JSON_ARRAY},     {"sitemap", JSON_STRING}, {"host", JSON_STRING},
        {"headers", JSON_OBJECT}, {"rate", JSON_REAL},      {"concurrency", JSON_INTEGER},
        {"to", JSON_STRING},      {NULL, JSON_NULL},
    };
    if (call_member(call, "to")) {
        post_push(call);
        return;
    }
    if (!call_check_members(call, members) || call_forward_to_site(call))
        return;
    if (!call_member(call, "urls") == !call_member(call, "sitemap")) {
        call_refuse(call, 422, "urls", "give either \"urls\" or \"sitemap\"");
        return;
    }
    struct admin *admin = call->admin;
    if (!jobs_have_room(admin->node.jobs, &warming_job, call->site->name)) {
        call_refuse(call, 429, NULL, "the site has %d unfinished jobs; wait for one, or cancel one",
                    JOB_BACKLOG);
        return;
    }
    const char *host = json_string_value(call_member(call, "host"));
    struct warming_params params = {
        .proxy = admin->node.proxy,
        .warm_client = admin->node.warm_client,
        .loop = admin->node.loop,
        .budget = &admin->warming_budget,
        .site = call->site,
        .host = host ? host : site_exact_host(call->site),
        .accept_encoding = DEFAULT_ACCEPT_ENCODING,
    };
    struct buffer fields = {0};
    if (check_host(call, host) && read_pace(call, &params) &&
        read_headers(call, &params, &fields)) {
        if (fields.failed)
            call_refuse_for_memory(call);
        else
            queue_warming(call, &params);
    }
    buffer_free(&fields);
}
