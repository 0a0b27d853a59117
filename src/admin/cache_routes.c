/* The routes that purge and explain. */
#include <event2/http.h>

#include "admin/forwarding.h"
#include "admin/private.h"
#include "base/clock.h"
#include "proxy/purge/purge.h"
#include "proxy/request/explain_cached.h"
#include "rules/partial.h"
#include "rules/tags.h"
#include "site/nodes.h"
#include "site/values/types.h"

/* Returns NULL, or what is wrong. A wrong host would otherwise match nothing, and look like
 * success. */
static const char *check_host(const struct call *call, struct span url)
{
    struct span text;
    struct authority authority;
    bool secure;
    if (!uri_take_origin(&url, &secure, &text) || !authority_parse(text, &authority) ||
        config_site_for_host_any_case(admin_config(call->admin), authority.host) == call->site)
        return NULL;
    return "is not on one of the site's hosts";
}

static void refuse_for(struct call *call, const char *field, const struct local_response *error)
{
    call_refuse(call, error->status == 400 ? 422 : error->status, field, "%s", error->message);
}

/* Purging. */

static const struct purge_field {
    const char *name;
    enum purge_kind kind;
} purge_fields[] = {
    {"url", PURGE_URL},
    {"prefix", PURGE_PREFIX},
    {"tag", PURGE_TAG},
    {"all", PURGE_ALL},
};

/* The one field that says what to purge, or NULL after refusing the call. */
static const struct purge_field *choose_field(struct call *call)
{
    const struct purge_field *chosen = NULL;
    for (size_t i = 0; i < COUNT_OF(purge_fields); i++) {
        json_t *value = call_member(call, purge_fields[i].name);
        if (!value || json_is_false(value))
            continue;
        if (chosen) {
            call_refuse(call, 422, purge_fields[i].name, "cannot go with \"%s\"", chosen->name);
            return NULL;
        }
        chosen = &purge_fields[i];
    }
    if (!chosen)
        call_refuse(call, 422, "url", "give one of \"url\", \"prefix\", \"tag\" and \"all\": true");
    return chosen;
}

static bool has_control_character(struct span text, const char *allowed)
{
    for (size_t i = 0; i < text.length; i++) {
        unsigned char byte = text.data[i];
        if ((byte < ' ' || byte == 0x7F) && !span_contains(span_of(allowed), (char)byte))
            return true;
    }
    return false;
}

static bool lists_several_urls(struct span text)
{
    span_take_word(&text);
    for (struct span word; (word = span_take_word(&text)).length > 0;) {
        struct span authority;
        bool secure;
        if ((word.length > 1 && word.data[0] == '/') || uri_take_origin(&word, &secure, &authority))
            return true;
    }
    return false;
}

/* As in //shop.example/a, which would be taken for a path. */
static bool lacks_only_scheme(const struct call *call, struct span url)
{
    struct authority authority;
    return span_skip(&url, SPAN("//")) && authority_parse(uri_take_authority(&url), &authority) &&
           span_contains(authority.host, '.') &&
           config_site_for_host_any_case(admin_config(call->admin), authority.host) == call->site;
}

/* Finds a likely mistake in a URL. The text may still be a page's real URL, so it is purged first
 * and only then refused. */
static const struct local_response *warn_of_url(const struct call *call, struct span url)
{
    if (lists_several_urls(url))
        return BAD_REQUEST("This looks like several URLs, but was purged as one. Purge one at a "
                           "time, or write the space as %20.");
    if (lacks_only_scheme(call, url))
        return BAD_REQUEST("This was purged as a path. A host needs http: or https: before it.");
    return NULL;
}

/* Returns NULL, or why the text cannot match anything. */
static const char *check_purge_text(const struct call *call, enum purge_kind kind, struct span text)
{
    if (text.length > TARGET_LIMIT)
        return "is longer than any request's target can be";
    if (has_control_character(text, kind == PURGE_TAG ? "\t" : ""))
        return "has a control character, such as a line ending";
    return kind == PURGE_TAG ? NULL : check_host(call, text);
}

static void finish_purge(struct call *call)
{
    const struct purge_waiter *waiter = &call->purge_waiter;
    const char *field = choose_field(call)->name;
    if (waiter->wait.error != 0)
        call_refuse(call, 500, NULL, "the purge is in force, but would not survive a crash: %s",
                    strerror(waiter->wait.error));
    else if (waiter->too_few)
        call_refuse(call, 503, NULL,
                    "the purge is in force on this node and will spread, but fewer than half of "
                    "the nodes have it, so others may still serve what it covers");
    else if (call->purge_warning)
        refuse_for(call, field, call->purge_warning);
    else
        call_answer(call, 200,
                    json_pack("{s:s, s:O, s:b, s:o}", "site", call->name, field,
                              call_member(call, field), "soft", json_flag_in(call->body, "soft"),
                              "unreached",
                              nodes_to_json(admin_config(call->admin), waiter->unreached)));
}

void post_purge(struct call *call)
{
    static const struct body_member members[] = {
        {"url", JSON_STRING}, {"prefix", JSON_STRING}, {"tag", JSON_STRING},
        {"all", JSON_TRUE},   {"soft", JSON_TRUE},     {NULL, JSON_NULL},
    };
    const struct purge_field *field = call_check_members(call, members) ? choose_field(call) : NULL;
    if (!field)
        return;
    struct span text = span_of(json_text_in(call->body, field->name));
    const char *problem = check_purge_text(call, field->kind, text);
    if (problem) {
        call_refuse(call, 422, field->name, "%s", problem);
        return;
    }
    struct purge_bus *bus = &call->admin->node.proxy->purge_bus;
    struct purge_target target = {bus, call->site, admin_tenant(call->admin, call->site)};
    const struct local_response *error =
        purge_site(&target, field->kind, text, json_flag_in(call->body, "soft"));
    if (error && !purge_is_warning(error)) {
        refuse_for(call, field->name, error);
        return;
    }
    call->purge_warning = error || field->kind == PURGE_TAG ? error : warn_of_url(call, text);
    purge_bus_await(bus, &call->purge_waiter, call_defer(call, finish_purge));
}

/* Explaining. */

static json_t *describe_tags(const struct fields *fields)
{
    json_t *tags = json_array();
    struct tag_cursor cursor = tags_open(fields);
    for (struct span tag; tags_next(&cursor, &tag);)
        json_push(&tags, json_text(tag));
    return tags;
}

/* A variant holds values from some client's request, and these fields' values are secret. */
static bool is_credential(struct span name)
{
    return span_equal_nocase(name, SPAN("Cookie")) ||
           span_equal_nocase(name, SPAN("Authorization"));
}

/* Any path's rule counts, since a stored response outlasts a change to the patterns. */
static bool is_set_by_rule(const struct site *site, struct span name)
{
    for (const struct path_rule *rule = site->path_rules; rule; rule = rule->next) {
        if (header_rules_value(&rule->policy.request_rules, name).data)
            return true;
    }
    return header_rules_value(&site->policy.request_rules, name).data != NULL;
}

/* For each name in Vary, what the request had in normal form, or null if it had none. */
static json_t *describe_variant(const struct site *site, struct span variant)
{
    json_t *vary = json_object();
    for (struct span names = span_cut(&variant, '\n'); names.length > 0;) {
        struct buffer name = {0};
        buffer_append_lower(&name, span_cut(&names, ','));
        struct span line = span_cut(&variant, '\n');
        struct buffer value = {0};
        variant_line_format(line, &value);
        if (is_credential(buffer_span(&name)) || is_set_by_rule(site, buffer_span(&name))) {
            value.length = 0;
            buffer_append(&value, SPAN(VALUE_MASK));
        }
        json_put(&vary, buffer_string(&name),
                 line.length > 0 ? json_text(buffer_span(&value)) : json_null());
        buffer_free(&value);
        buffer_free(&name);
    }
    return vary;
}

static json_t *describe_field(const struct fields *fields, enum field_id id)
{
    struct span value = fields_get(fields, id);
    return value.data ? json_text(value) : json_null();
}

static json_t *describe_copy(const struct site *site, const struct explained_copy *copy,
                             const struct cache_policy *policy)
{
    const struct object *object = copy->object;
    struct fields fields = object_fields(object);
    int64_t age = freshness_age(&copy->freshness, clock_cache());
    int64_t lifetime = freshness_lifetime(&copy->freshness, policy);
    json_t *description = json_pack("{s:o, s:s, s:i}", "key", json_text(object_key(object)), "tier",
                                    copy->tier, "status", object->status);
    json_put(&description, "size", json_count(object_progress(object).arrived));
    json_put(&description, "age", json_integer(age / SECOND));
    json_put(&description, "lifetime", json_integer(lifetime / SECOND));
    json_put(&description, "fresh", json_boolean(age < lifetime));
    json_put(&description, "frequency", json_real(copy->frequency));
    json_put(&description, "tags", describe_tags(&fields));
    json_put(&description, "vary",
             describe_variant(site, variant_without_mark(object_variant(object))));
    json_put(&description, "range", describe_field(&fields, FIELD_CONTENT_RANGE));
    json_put(&description, "encoding", describe_field(&fields, FIELD_CONTENT_ENCODING));
    return description;
}

static json_t *describe_explanation(const struct site *site, const struct explanation *explanation)
{
    bool stored = explanation->copy_count > 0;
    json_t *variants = json_array();
    for (size_t i = 0; i < explanation->copy_count; i++)
        json_push(&variants, describe_copy(site, &explanation->copies[i], explanation->policy));
    json_t *answer = json_pack(
        "{s:o, s:b, s:o}", "key", json_text(buffer_span(&explanation->key)), "stored", stored,
        "reason",
        json_text_or_null(explanation->reason || stored ? explanation->reason : "not-present"));
    json_put(&answer, "remedy", json_text_or_null(explanation->remedy));
    /* Most URLs have one variant, so the first one's facts stand at the top too. */
    static const char *const facts[] = {"tier", "age", "lifetime", "fresh", "frequency", "tags"};
    for (size_t i = 0; stored && i < COUNT_OF(facts); i++)
        json_put(&answer, facts[i],
                 json_incref(json_object_get(json_array_get(variants, 0), facts[i])));
    json_put(&answer, "variants", variants);
    return answer;
}

void get_explain(struct call *call)
{
    if (call_forward_to_site(call))
        return;
    const char *url = evhttp_find_header(&call->query, "url");
    struct buffer encoded = {0};
    const char *problem = url ? check_host(call, span_of(url)) : "missing; add ?url=/PATH";
    if (!problem && !target_append_encoded(&encoded, span_of(url)))
        problem = "has a control character";
    if (problem) {
        call_refuse(call, 422, "url", "%s", problem);
        buffer_free(&encoded);
        return;
    }
    struct explanation explanation;
    const struct local_response *error =
        explain(&explanation, call->admin->node.proxy, call->site,
                admin_tenant(call->admin, call->site), buffer_span(&encoded));
    if (error)
        refuse_for(call, "url", error);
    else
        call_answer(call, 200, describe_explanation(call->site, &explanation));
    explanation_free(&explanation);
    buffer_free(&encoded);
}
