#include "proxy/request/rewrite_headers.h"

#include "http/forwarded.h"
#include "rules/cookies.h"
#include "rules/key.h"

/* Makes the first `length` bytes of `text` the request's fields, and takes `text` over. */
static bool replace_fields(struct request *request, struct buffer text, size_t length,
                           struct rewriting *rewriting)
{
    if (text.failed) {
        buffer_free(&text);
        return false;
    }
    rewriting->received = *fields_as_received(request, rewriting);
    buffer_free(&rewriting->storage);
    rewriting->storage = text;
    request->fields.text = span_first(buffer_span(&text), length);
    return true;
}

static bool apply_rules(struct request *request, const struct header_rules *rules,
                        struct rewriting *rewriting)
{
    struct buffer text = {0};
    buffer_reserve(&text, request->fields.text.length + rules->set.length);
    header_rules_keep(rules, request->fields.text, FIXED_REQUEST_FIELDS, &text);
    /* The origin would echo the site's credentials to the client (RFC 9110 section 9.3.8). */
    if (request->method != METHOD_TRACE)
        header_rules_add(rules, FIXED_REQUEST_FIELDS, &text);
    if (!replace_fields(request, text, text.length, rewriting))
        return false;
    request->fields.absent = 0;
    return true;
}

bool rewrite_request(struct request *request, const struct header_rules *rules,
                     struct rewriting *rewriting)
{
    /* This header tells an origin to leave a page's ESI tags in, for a proxy to assemble. */
    if (!request->proxy.data && fields_have(&request->fields, FIELD_SURROGATE_CAPABILITY)) {
        struct buffer text = {0};
        fields_copy(&text, request->fields.text, FIELD_BIT(SURROGATE_CAPABILITY));
        if (!replace_fields(request, text, text.length, rewriting))
            return false;
    }
    return !header_rules_exist(rules) || apply_rules(request, rules, rewriting);
}

bool rewrite_for_cache(struct request *request, const struct cache_policy *policy, struct span key,
                       struct rewriting *rewriting)
{
    bool respells_host = !key_has_host_as_sent(key, request);
    bool removes_cookies = policy->ignore_cookies.count > 0 &&
                           cookies_match(&request->fields, &policy->ignore_cookies);
    if (!respells_host && !removes_cookies)
        return true;

    struct buffer text = {0};
    buffer_reserve(&text, request->fields.text.length + request->host.length);
    if (removes_cookies)
        cookies_remove(&text, &request->fields, &policy->ignore_cookies);
    else
        buffer_append(&text, request->fields.text);
    size_t length = text.length;
    if (respells_host)
        key_append_authority(&text, request->secure, request->authority);
    if (!replace_fields(request, text, length, rewriting))
        return false;
    if (respells_host) {
        request->host = span_after(buffer_span(&text), length);
        authority_parse(request->host, &request->authority);
        request->has_forwarded_extras = request->proxy.data && forwarded_has_extras(request);
    }
    return true;
}
