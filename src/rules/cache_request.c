#include "rules/cache_request.h"

#include "http/range.h"
#include "http/upgrade.h"
#include "rules/cookies.h"

void cache_request_read(struct cache_request *cache_request, const struct request *request,
                        const struct cache_policy *policy)
{
    cache_request->policy = policy;
    /* Credentials that a header rule adds to every request do not make a response personal. */
    cache_request->authorized =
        fields_have(&request->fields, FIELD_AUTHORIZATION) &&
        !header_rules_value(&policy->request_rules, field_name(FIELD_AUTHORIZATION)).data;
    directives_of_request(&cache_request->directives, &request->fields);
    if (policy->client_refresh == CLIENT_REFRESH_IGNORE) {
        cache_request->directives.no_cache = false;
        cache_request->directives.max_age = SECONDS_UNSET;
        cache_request->directives.min_fresh = SECONDS_UNSET;
    }
}

const char *policy_bypass(const struct cache_policy *policy, const struct request *request)
{
    if (!policy->cache)
        return "cache-off";
    if (policy->bypass_cookies.count > 0 &&
        cookies_match(&request->fields, &policy->bypass_cookies))
        return "cookie";
    if (policy->slice > 0 &&
        range_has_other_unit(&request->fields)) /* a slice's Range would replace it */
        return "range";
    return NULL;
}

const char *request_bypass(const struct request *request)
{
    if (request_upgrades(request))
        return "upgrade";
    if (request->body_length != 0)
        return "request-body";
    /* RFC 9111 section 4.3.2: these two are not a cache's to evaluate. */
    if (fields_have(&request->fields, FIELD_IF_MATCH) ||
        fields_have(&request->fields, FIELD_IF_UNMODIFIED_SINCE))
        return "precondition";
    return NULL;
}
