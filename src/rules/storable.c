#include "rules/storable.h"

#include "rules/opt_out.h"
#include "rules/partial.h"
#include "rules/unkeyed.h"
#include "rules/vary.h"

const char *refusal_name(enum refusal refusal)
{
    static const char *const names[REFUSAL_COUNT] = {
#define X(id, name) [REFUSAL_##id] = (name),
        REFUSALS(X)
#undef X
    };
    return names[refusal];
}

/* RFC 9110 section 15.1. */
static bool status_allows_heuristic(int status)
{
    return status == 200 || status == 203 || status == 204 || status == 206 || status == 300 ||
           status == 301 || status == 308 || status == 404 || status == 405 || status == 410 ||
           status == 414 || status == 501;
}

/* These statuses describe one request's conditions or rate, not the URL (RFC 9110, RFC 6585). */
static bool status_is_request_specific(int status)
{
    return status == 304 || status == 412 || status == 416 || status == 428 || status == 429 ||
           status == 431 || status == 511;
}

/* The final statuses that RFC 9110 defines, and 451. */
static bool status_is_understood(int status)
{
    return (status >= 200 && status <= 206) || (status >= 300 && status <= 305) || status == 307 ||
           status == 308 || (status >= 400 && status <= 417) || status == 421 || status == 422 ||
           status == 426 || status == 451 || (status >= 500 && status <= 505);
}

static enum refusal judge_permission(const struct response *response,
                                     const struct directives *directives,
                                     const struct freshness *freshness,
                                     const struct cache_request *cache_request)
{
    struct content_range extent;
    if (response->status == 206 &&
        !content_range_read(&extent, &response->fields, response->length))
        return REFUSAL_RANGE;
    if (status_is_request_specific(response->status) ||
        (directives->must_understand && !status_is_understood(response->status)))
        return REFUSAL_STATUS;
    if (directives->no_store && !directives->must_understand)
        return REFUSAL_NO_STORE;
    if (directives->is_private)
        return REFUSAL_PRIVATE;
    if (cache_request->directives.no_store)
        return REFUSAL_REQUEST_NO_STORE;
    if (cache_request->authorized && !freshness->allows_authorization)
        return REFUSAL_AUTHORIZATION;
    return REFUSAL_NONE;
}

/* Whether any later request could use the response. */
static bool is_reusable(const struct freshness *freshness,
                        const struct cache_request *cache_request, int64_t request_time)
{
    return freshness->has_validator || freshness_lifetime(freshness, cache_request->policy) > 0 ||
           request_time < freshness_usable_until(freshness, cache_request->policy) ||
           freshness_allows_stale(freshness, cache_request, STALE_IF_ERROR, request_time);
}

/* Why the response must not get a heuristic lifetime, or REFUSAL_NONE. */
static enum refusal judge_heuristic(const struct response *response,
                                    const struct directives *directives,
                                    const struct freshness *freshness,
                                    const struct request *request,
                                    const struct cache_policy *policy, enum opt_out opt_out)
{
    /* A response that is validated on every use never gets a heuristic lifetime anyway. */
    bool always_validated =
        freshness->no_cache || (freshness->is_explicit && !freshness_is_granted(freshness));
    if (always_validated && directives->is_public)
        return REFUSAL_NONE;
    enum refusal identity = unkeyed_identity(request, &response->fields, policy);
    if (identity != REFUSAL_NONE)
        return identity;
    return opt_out == OPT_OUT_OF_HEURISTICS && !always_validated ? REFUSAL_OPT_OUT : REFUSAL_NONE;
}

static enum refusal judge_body(const struct response *response, const struct cache_policy *policy)
{
    if (!status_has_body(response->status))
        return REFUSAL_NONE;
    if (response->length == LENGTH_UNKNOWN)
        return response->chunked || policy->store_unframed ? REFUSAL_NONE : REFUSAL_NO_LENGTH;
    return (uint64_t)response->length > policy->max_object_size ? REFUSAL_TOO_LARGE : REFUSAL_NONE;
}

enum refusal storable_judge(const struct response *response, const struct directives *directives,
                            struct freshness *freshness, const struct request *request,
                            const struct cache_request *cache_request, int64_t request_time)
{
    const struct cache_policy *policy = cache_request->policy;
    enum refusal refusal = judge_permission(response, directives, freshness, cache_request);
    if (refusal != REFUSAL_NONE)
        return refusal;
    if (response->unsafe_to_store)
        return REFUSAL_MALFORMED_HEADER;
    enum opt_out opt_out = opt_out_read(response, freshness->is_explicit);
    if (opt_out == OPT_OUT_OF_STORING)
        return REFUSAL_NO_STORE;
    if (response_is_endless(&response->fields))
        return REFUSAL_STREAM;
    if (!vary_is_usable(&response->fields))
        return REFUSAL_VARY;
    if (!freshness->is_explicit && !directives->is_public &&
        !status_allows_heuristic(response->status))
        return REFUSAL_STATUS;
    if (policy->set_cookie == SET_COOKIE_BYPASS && fields_have(&response->fields, FIELD_SET_COOKIE))
        return REFUSAL_SET_COOKIE;
    if (!is_reusable(freshness, cache_request, request_time))
        return REFUSAL_NO_LIFETIME;
    refusal = judge_heuristic(response, directives, freshness, request, policy, opt_out);
    freshness->forbids_heuristic = refusal != REFUSAL_NONE;
    return freshness_allows_sharing(freshness, policy) ? judge_body(response, policy) : refusal;
}

bool refusal_supersedes(enum refusal refusal, int status)
{
    if (refusal == REFUSAL_REQUEST_NO_STORE || refusal == REFUSAL_AUTHORIZATION ||
        refusal == REFUSAL_INVALIDATED || refusal == REFUSAL_HEAD || refusal == REFUSAL_RANGE ||
        refusal == REFUSAL_COOKIE || refusal == REFUSAL_CREDENTIALS ||
        refusal == REFUSAL_IGNORED_QUERY)
        return false;
    return (status < 400 && status != 304) || status == 404 || status == 410;
}
