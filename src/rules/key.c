#include "rules/key.h"

#include <stdlib.h>

#include "base/hash.h"
#include "rules/partial.h"

struct key key_of(uint64_t seed, struct span text)
{
    return (struct key){text, hash_span(text) ^ seed};
}

struct key_parts key_split(struct span text)
{
    bool secure;
    struct span authority_text = SPAN("");
    struct authority authority;
    uri_take_origin(&text, &secure, &authority_text);
    return (struct key_parts){
        authority_parse(authority_text, &authority) ? authority.host : SPAN(""), key_url(text)};
}

/* The port without leading zeros, or empty if it is the scheme's default. */
static struct span significant_port(struct span port, bool secure)
{
    while (port.length > 1 && port.data[0] == '0')
        port = span_after(port, 1);
    return span_equal(port, scheme_default_port(secure)) ? SPAN("") : port;
}

static struct span parameter_name(struct span parameter)
{
    return span_cut(&parameter, '=');
}

/* Parameters with the same name keep their order, which often matters. */
static int compare_parameters(const void *left, const void *right)
{
    struct span a = parameter_name(*(const struct span *)left);
    struct span b = parameter_name(*(const struct span *)right);
    int order = memcmp(a.data, b.data, MIN(a.length, b.length));
    if (order != 0)
        return order;
    if (a.length != b.length)
        return a.length < b.length ? -1 : 1;
    return a.data < b.data ? -1 : 1;
}

static void append_query(struct buffer *out, struct span query, const struct cache_policy *policy)
{
    struct span storage[32];
    struct buffer kept = {.data = (char *)storage, .capacity = sizeof storage};
    while (query.data) {
        struct span parameter = span_cut(&query, '&');
        /* Some origins also split at ';', so an ignored parameter could hide another. */
        if (span_contains(parameter, ';') ||
            !span_matches_any(parameter_name(parameter), &policy->ignore_query))
            buffer_append(&kept, BYTES_OF(parameter));
    }
    struct span *parameters = (void *)kept.data;
    size_t count = kept.length / sizeof *parameters;
    if (policy->sort_query)
        qsort(parameters, count, sizeof *parameters, compare_parameters);
    for (size_t i = 0; i < count; i++) {
        buffer_append_char(out, i == 0 ? '?' : '&');
        buffer_append(out, parameters[i]);
    }
    out->failed |= kept.failed;
    buffer_free(&kept);
}

void key_append_target(struct buffer *out, struct span target, const struct cache_policy *policy)
{
    /* An origin may drop all that follows a '#', so such a query is left as it is. */
    if ((policy->ignore_query.count == 0 && !policy->sort_query) || span_contains(target, '#')) {
        buffer_append(out, target);
        return;
    }
    buffer_append(out, span_cut(&target, '?'));
    append_query(out, target, policy);
}

void key_append_authority(struct buffer *out, bool secure, struct authority authority)
{
    buffer_append_lower(out, authority.host);
    struct span port = significant_port(authority.port, secure);
    if (port.length > 0) {
        buffer_append_char(out, ':');
        buffer_append(out, port);
    }
}

void key_append_origin(struct buffer *out, bool secure, struct authority authority)
{
    buffer_append(out, secure ? SPAN("https://") : SPAN("http://"));
    key_append_authority(out, secure, authority);
}

bool key_has_host_as_sent(struct span key, const struct request *request)
{
    struct span rest = span_after(key, request->secure ? strlen("https://") : strlen("http://"));
    size_t length = request->host.length;
    /* A host in any other form is longer than the key's, or differs from it in letter case. */
    return rest.length > length && span_equal(span_first(rest, length), request->host);
}

void key_append(struct buffer *out, const struct request *request, struct span target,
                const struct cache_policy *policy)
{
    key_append_origin(out, request->secure, request->authority);
    key_append_target(out, target, policy);
}

void key_append_slice(struct buffer *out, struct range slice)
{
    buffer_append_char(out, ' ');
    slice_append(out, slice);
}

void key_append_coding(struct buffer *out, enum coding coding)
{
    buffer_append_char(out, ' ');
    buffer_append(out, coding_name(coding));
}

static bool is_own_origin(const struct request *request, bool secure, struct span text)
{
    struct authority authority;
    return secure == request->secure && authority_parse(text, &authority) &&
           span_equal_nocase(authority.host, request->authority.host) &&
           span_equal(significant_port(authority.port, secure),
                      significant_port(request->authority.port, secure));
}

bool reference_resolve(struct buffer *out, const struct request *request, struct span reference)
{
    bool secure = request->secure;
    struct span authority;
    if (span_skip(&reference, SPAN("//")))
        authority = uri_take_authority(&reference);
    else if (!uri_take_origin(&reference, &secure, &authority))
        authority = SPAN_ABSENT;

    if (authority.data ? !is_own_origin(request, secure, authority) : uri_has_scheme(reference))
        return false;
    target_resolve(out, authority.data ? SPAN("/") : request->target, reference);
    return !out->failed;
}
