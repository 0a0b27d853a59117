#include "rules/demand.h"

#include "http/range.h"
#include "http/upgrade.h"
#include "rules/cookies.h"

void demand_read(struct demand *demand, const struct request *request,
                 const struct cache_policy *policy)
{
    demand->policy = policy;
    /* Credentials that a rule gives to every request make no response anybody's own. */
    demand->authorized =
        fields_have(&request->fields, FIELD_AUTHORIZATION) &&
        !header_rules_value(&policy->request_rules, field_name(FIELD_AUTHORIZATION)).data;
    directives_of_request(&demand->directives, &request->fields);
    if (policy->client_refresh == CLIENT_REFRESH_IGNORE) {
        demand->directives.no_cache = false;
        demand->directives.max_age = SECONDS_UNSET;
        demand->directives.min_fresh = SECONDS_UNSET;
    }
}

const char *policy_bypass(const struct cache_policy *policy, const struct request *request)
{
    if (!policy->cache)
        return "cache-off";
    if (policy->bypass_cookies.count > 0 &&
        cookies_match(&request->fields, &policy->bypass_cookies))
        return "cookie";
    if (policy->slice > 0 && range_is_foreign(&request->fields)) /* a slice's would replace it */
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
