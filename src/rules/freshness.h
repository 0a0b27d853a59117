/* Age, lifetime, and when a stored response may be used (RFC 9111 section 4.2, RFC 5861).
 *
 * Only what the origin said is stored. The site's policy is applied at each use, so a changed
 * setting holds for what is already cached. */
#pragma once

#include "http/response.h"
#include "rules/cache_request.h"

struct freshness {
    int64_t generated_at; /* the time at which its age was zero */
    int32_t stale_while_revalidate;
    int32_t stale_if_error;
    unsigned lifetime : 31;     /* seconds: the origin's, or else the heuristic one */
    bool is_explicit : 1;       /* the origin gave the lifetime */
    bool forbids_heuristic : 1; /* it may be personal, so it gets no heuristic lifetime */
    bool is_server_error : 1;
    bool no_cache : 1;
    bool must_revalidate : 1;       /* or anything else that forbids stale use */
    bool own_stale_limits_only : 1; /* s-maxage: only its own stale-* directives apply */
    bool allows_authorization : 1;  /* RFC 9111 section 3.5 */
    bool has_validator : 1;
    unsigned expired_at : 25; /* 0, or 1 more than its age in seconds when it was soft-purged */
};

/* The one-bit members as a word, for the cache file and other nodes. A bit never changes its
 * meaning. */
uint32_t freshness_flags(const struct freshness *freshness);
void freshness_set_flags(struct freshness *freshness, uint32_t flags);

/* `request_time` is when the origin was asked. The response has a Date, valid or not. */
struct freshness freshness_read(const struct response *response,
                                const struct directives *directives,
                                const struct cache_policy *policy, int64_t request_time,
                                int64_t response_time);

/* Whether the origin explicitly lets the response be used for some time without validation. */
bool freshness_is_granted(const struct freshness *freshness);

/* Whether the response may serve other clients. One that may be personal needs a lifetime from the
 * origin or from `ttl`. */
bool freshness_allows_sharing(const struct freshness *freshness, const struct cache_policy *policy);

/* Makes the response stale from `when` on, whatever the policy says. A soft purge does this. */
void freshness_expire(struct freshness *freshness, int64_t when);

static inline int64_t freshness_age(const struct freshness *freshness, int64_t now)
{
    return MAX(now - freshness->generated_at, 0);
}

int64_t freshness_lifetime(const struct freshness *freshness, const struct cache_policy *policy);

/* The time from which the response cannot be used, even stale, without first asking the origin. */
int64_t freshness_usable_until(const struct freshness *freshness,
                               const struct cache_policy *policy);

enum reuse {
    REUSE_FRESH,
    REUSE_WHILE_REVALIDATING,
    REUSE_STALE_BY_REQUEST,
    REUSE_NEEDS_FETCH,         /* it is stale, or nothing is stored */
    REUSE_DECLINED_BY_REQUEST, /* fresh, but the request wants it validated */
    REUSE_NOT_AUTHORIZED,      /* it must not be shared with this request */
};

static inline bool reuse_allowed(enum reuse reuse)
{
    return reuse <= REUSE_STALE_BY_REQUEST;
}

enum reuse freshness_judge(const struct freshness *freshness,
                           const struct cache_request *cache_request, int64_t now);

/* Whether stale use is forbidden, whatever the settings and the request allow. */
bool freshness_forbids_stale(const struct freshness *freshness, const struct cache_policy *policy);

enum stale_condition {
    STALE_IF_ERROR,       /* the origin answered 500, 502, 503, 504 or nonsense */
    STALE_IF_UNREACHABLE, /* the origin did not answer */
};

/* The statuses for which stale-if-error applies (RFC 5861 section 4). */
static inline bool status_is_origin_error(int status)
{
    return status == 500 || (status >= 502 && status <= 504);
}

/* Whether the stored response may be served when the origin has failed in this way. */
bool freshness_allows_stale(const struct freshness *freshness,
                            const struct cache_request *cache_request,
                            enum stale_condition condition, int64_t now);
