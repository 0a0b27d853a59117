#include "rules/unkeyed.h"

#include "rules/cookies.h"

/* The endings of the names of fields that carry a user's key or session. */
static const struct span credentials[] = {
    SPAN_INIT("api-key"),
    SPAN_INIT("apikey"),
    SPAN_INIT("access-key"),
    SPAN_INIT("auth-key"),
    SPAN_INIT("subscription-key"),
    SPAN_INIT("token"),
    SPAN_INIT("authorization"),
    SPAN_INIT("session"),
    SPAN_INIT("session-id"),
    SPAN_INIT("sessionid"),
    SPAN_INIT("jwt"),
    SPAN_INIT("jwt-assertion"),
    SPAN_INIT("remote-user"),
    SPAN_INIT("x-user"),
    SPAN_INIT("user-id"),
    SPAN_INIT("auth-user"),
    SPAN_INIT("auth-request-user"),
    SPAN_INIT("client-cert"),
    SPAN_INIT("client-principal"),
    SPAN_INIT("oidc-identity"),
    SPAN_INIT("-auth"),
    SPAN_INIT("authentication"),
    SPAN_INIT("secret"),
    SPAN_INIT("password"),
    SPAN_INIT("username"),
    SPAN_INIT("email"),
};

/* Media players send these with every request, only to tell sessions apart in logs. */
static const struct span playback_ids[] = {
    SPAN_INIT("x-playback-session-id"),
    SPAN_INIT("cmcd-session"),
};

/* Frameworks take these to replace the request's method, host, path or scheme, or to ask for a
 * response that only a proxy can complete. */
static const struct span overrides[] = {
    SPAN_INIT("x-http-method-override"),
    SPAN_INIT("x-http-method"),
    SPAN_INIT("x-method-override"),
    SPAN_INIT("x-host"),
    SPAN_INIT("x-original-host"),
    SPAN_INIT("x-http-host-override"),
    SPAN_INIT("x-original-url"),
    SPAN_INIT("x-original-uri"),
    SPAN_INIT("x-rewrite-url"),
    SPAN_INIT("x-script-name"),
    SPAN_INIT("script-name"),
    SPAN_INIT("x-scheme"),
    SPAN_INIT("x-url-scheme"),
    SPAN_INIT("front-end-https"),
    SPAN_INIT("cf-visitor"),
    SPAN_INIT("cloudfront-forwarded-proto"),
    SPAN_INIT("fastly-ssl"),
    SPAN_INIT("ssl-offloaded"),
    SPAN_INIT("x-arr-ssl"),
    SPAN_INIT("surrogate-capability"),
    SPAN_INIT("x-sendfile-type"),
    SPAN_INIT("x-accel-mapping"),
    SPAN_INIT("x-middleware-prefetch"),
    SPAN_INIT("x-middleware-subrequest"),
    SPAN_INIT("x-now-route-matches"),
    SPAN_INIT("x-matched-path"),
    SPAN_INIT("x-invoke-status"),
    SPAN_INIT("x-nextjs-data"),
    SPAN_INIT("x-requested-with"),
    SPAN_INIT("x-pjax"),
    SPAN_INIT("x-inertia"),
    SPAN_INIT("hx-request"),
    SPAN_INIT("turbo-frame"),
    SPAN_INIT("a-im"),
};

/* Enough for more names than a Vary may have, so that such a response is refused. */
#define ADDED_VARY_LIMIT (4 * KIB)

#define NAME_ENDING 32 /* longer than any of the above */

/* Whether the folded name is in the list or, with `by_ending`, ends as one of them does. */
static bool is_listed(struct span name, const struct span *list, size_t count, bool by_ending)
{
    char storage[NAME_ENDING];
    struct buffer folded = BUFFER_IN(storage);
    field_name_fold(&folded, span_after(name, name.length - MIN(name.length, sizeof storage)));
    for (size_t i = 0; i < count; i++) {
        size_t excess = by_ending ? folded.length - MIN(folded.length, list[i].length) : 0;
        if (span_equal(span_after(buffer_span(&folded), excess), list[i]))
            return true;
    }
    return false;
}

static bool is_covered(struct span name, const struct fields *response,
                       const struct cache_policy *policy)
{
    /* A field that a header rule sets is the same for every request, so it identifies nobody. */
    return fields_list_has(response, FIELD_VARY, name) ||
           header_rules_value(&policy->request_rules, name).data;
}

enum refusal unkeyed_identity(const struct request *request, const struct fields *response,
                              const struct cache_policy *policy)
{
    if (cookies_match(&request->fields, NULL) &&
        !is_covered(field_name(FIELD_COOKIE), response, policy))
        return REFUSAL_COOKIE;
    struct span rest = request->fields.text;
    for (struct field field; field_next(&rest, &field);) {
        if (field.id == FIELD_OTHER && field.value.length > 0 &&
            is_listed(field.name, credentials, COUNT_OF(credentials), true) &&
            !is_listed(field.name, playback_ids, COUNT_OF(playback_ids), false) &&
            !is_covered(field.name, response, policy))
            return REFUSAL_CREDENTIALS;
    }
    return REFUSAL_NONE;
}

static bool contains(struct span text, struct span part)
{
    return text.length > 0 && memmem(text.data, text.length, part.data, part.length);
}

/* Whether any of the response's fields repeats a parameter that the key has left out. */
static bool echoes_ignored(struct span target, const struct fields *response,
                           const struct cache_policy *policy)
{
    for (span_cut(&target, '?'); target.data;) {
        struct span value = span_cut(&target, '&');
        struct span parameter = value;
        if (span_matches_any(span_cut(&value, '='), &policy->ignore_query) && value.data &&
            contains(response->text, parameter))
            return true;
    }
    return false;
}

/* `ignore_query` and `sort_query` declare that the content is the same. That does not extend to a
 * redirect or an error, which an origin may send because of the very query. */
static bool query_may_have_shaped(const struct request *request, const struct response *response,
                                  const struct cache_policy *policy)
{
    return (response->status != 200 && response->status != 203 && response->status != 206) ||
           fields_have(&response->fields, FIELD_LOCATION) ||
           fields_get_named(&response->fields, SPAN("Refresh")).data ||
           echoes_ignored(request->target, &response->fields, policy);
}

static bool redirects_to_itself(const struct request *request, struct span keyed_target,
                                const struct fields *response, const struct cache_policy *policy)
{
    struct span location = fields_get(response, FIELD_LOCATION);
    struct buffer target = {0};
    struct buffer key = {0};
    bool is_here = location.data && reference_resolve(&target, request, location);
    if (is_here)
        key_append_target(&key, buffer_span(&target), policy);
    bool same = is_here && span_equal(buffer_span(&key), keyed_target);
    buffer_free(&target);
    buffer_free(&key);
    return same;
}

enum refusal unkeyed_judge_target(const struct request *request, struct span key,
                                  const struct response *response,
                                  const struct cache_policy *policy)
{
    struct span keyed_target = key_split(key).target;
    if (!span_equal(keyed_target, request->target) &&
        query_may_have_shaped(request, response, policy))
        return REFUSAL_IGNORED_QUERY;
    if (response->status / 100 == 3 &&
        redirects_to_itself(request, keyed_target, &response->fields, policy))
        return REFUSAL_REDIRECT_LOOP;
    return REFUSAL_NONE;
}

/* Whether the response is a range in a unit other than bytes, or offers such ranges. Some file
 * servers put a byte range on a 200, or in Accept-Ranges, which does not count. */
static bool has_other_range_unit(const struct response *response)
{
    struct span range = fields_get(&response->fields, FIELD_CONTENT_RANGE);
    if (range.data && !span_skip_nocase(&range, SPAN("bytes")))
        return true;
    struct field_cursor cursor = fields_open_named(&response->fields, SPAN("Accept-Ranges"));
    for (struct span unit; cursor_next_member(&cursor, &unit);) {
        if (!span_skip_nocase(&unit, SPAN("bytes")) && !span_skip(&unit, SPAN("0-")) &&
            !span_equal_nocase(unit, SPAN("none")))
            return true;
    }
    return false;
}

static bool reflects_origin(const struct field *field, const struct fields *response)
{
    if (!span_equal_nocase(field->name, SPAN("Origin")))
        return false;
    struct span allowed = fields_get_named(response, SPAN("Access-Control-Allow-Origin"));
    return allowed.data && span_equal(allowed, field->value);
}

static void append_vary(struct buffer *out, struct span name, const struct fields *response)
{
    if (!fields_list_has(response, FIELD_VARY, name) &&
        !fields_list_has(&(struct fields){.text = buffer_span(out)}, FIELD_VARY, name))
        field_append(out, field_name(FIELD_VARY), name);
}

void unkeyed_append_vary(struct buffer *out, const struct request *request,
                         const struct response *response)
{
    if (range_has_other_unit(&request->fields) || has_other_range_unit(response))
        append_vary(out, field_name(FIELD_RANGE), &response->fields);
    struct span rest = request->fields.text;
    for (struct field field; out->length < ADDED_VARY_LIMIT && field_next(&rest, &field);) {
        if (is_listed(field.name, overrides, COUNT_OF(overrides), false) ||
            reflects_origin(&field, &response->fields))
            append_vary(out, field.name, &response->fields);
    }
}
