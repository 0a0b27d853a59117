#include "rules/freshness.h"

#include "base/duration.h"
#include "http/date.h"

#define FOREVER (SECONDS_LIMIT * SECOND)

static int32_t to_seconds(int64_t duration)
{
    return (int32_t)MIN(MAX(duration, 0) / SECOND, SECONDS_LIMIT);
}

/* RFC 9111 section 5.1. */
static int64_t declared_age(const struct fields *fields)
{
    struct field_cursor cursor = fields_open(fields, FIELD_AGE);
    struct span first;
    int32_t seconds;
    if (cursor_next_member(&cursor, &first) && seconds_parse(first, &seconds))
        return seconds * SECOND;
    return 0;
}

/* RFC 9111 section 4.2.1. */
static int32_t explicit_lifetime(const struct fields *fields, const struct directives *directives,
                                 int64_t date)
{
    if (directives->s_maxage != SECONDS_UNSET)
        return directives->s_maxage;
    if (directives->max_age != SECONDS_UNSET)
        return directives->max_age;
    struct span text = fields_get(fields, FIELD_EXPIRES);
    int64_t expires;
    if (directives->targeted || !text.data)
        return SECONDS_UNSET;
    return date_parse(text, &expires) ? to_seconds(expires - date) : 0;
}

/* RFC 9111 section 4.2.2. */
static int32_t heuristic_lifetime(const struct fields *fields, int64_t date)
{
    int64_t modified;
    if (!date_parse(fields_get(fields, FIELD_LAST_MODIFIED), &modified))
        return 0;
    return to_seconds(MIN((date - modified) / 10, DAY));
}

static bool policy_sets_lifetime(const struct freshness *freshness,
                                 const struct cache_policy *policy, int64_t apparent_age)
{
    bool is_capped = policy->max_ttl != DURATION_UNSET &&
                     (policy->coherence == COHERENCE_INVALIDATE ||
                      freshness->lifetime * SECOND > MAX(policy->max_ttl, apparent_age));
    return is_capped || policy->ttl != DURATION_UNSET ||
           (policy->default_ttl != DURATION_UNSET && !freshness->is_explicit);
}

/* A response is at least as old as its Date (RFC 9111 section 4.2.3). But a lifetime that the
 * policy sets must not depend on the origin's clock, so in that case the apparent age is taken off
 * the origin's lifetime instead of being added to the age. */
static void count_apparent_age(struct freshness *freshness, const struct cache_policy *policy,
                               int64_t sent)
{
    if (!policy_sets_lifetime(freshness, policy, freshness->generated_at - sent))
        freshness->generated_at = MIN(freshness->generated_at, sent);
    else if (freshness->lifetime > 0)
        freshness->lifetime =
            MAX((int32_t)freshness->lifetime - to_seconds(freshness->generated_at - sent), 1);
}

struct freshness freshness_read(const struct response *response,
                                const struct directives *directives,
                                const struct cache_policy *policy, int64_t request_time,
                                int64_t response_time)
{
    const struct fields *fields = &response->fields;
    int64_t date;
    if (!date_parse(fields_get(fields, FIELD_DATE), &date))
        date = response_time;
    int32_t lifetime = explicit_lifetime(fields, directives, date);
    bool has_s_maxage = directives->s_maxage != SECONDS_UNSET;
    bool has_windows = directives->stale_while_revalidate > 0 || directives->stale_if_error > 0;

    struct freshness freshness = {
        /* RFC 9111 section 4.2.3, solved for the instant of age zero. */
        .generated_at = request_time - declared_age(fields),
        .lifetime = lifetime != SECONDS_UNSET ? lifetime : heuristic_lifetime(fields, date),
        .stale_while_revalidate = directives->stale_while_revalidate,
        .stale_if_error = directives->stale_if_error,
        .is_explicit = lifetime != SECONDS_UNSET,
        .is_server_error = response->status >= 500,
        .no_cache = directives->no_cache,
        .must_revalidate = directives->must_revalidate || directives->proxy_revalidate ||
                           directives->no_cache || (has_s_maxage && !has_windows),
        .own_stale_limits_only = has_s_maxage && has_windows,
        .allows_authorization =
            directives->is_public || directives->must_revalidate || has_s_maxage,
        .has_validator =
            fields_have(fields, FIELD_ETAG) || fields_have(fields, FIELD_LAST_MODIFIED),
    };
    /* Date is rounded down to a second, which alone must not use up max-age=1. */
    count_apparent_age(&freshness, policy,
                       response_time - date < 2 * SECOND ? date + SECOND : date);
    return freshness;
}

bool freshness_is_granted(const struct freshness *freshness)
{
    bool has_window = freshness->stale_while_revalidate > 0 || freshness->stale_if_error > 0;
    return freshness->is_explicit && !freshness->no_cache &&
           (freshness->lifetime > 0 || (has_window && !freshness->must_revalidate));
}

bool freshness_allows_sharing(const struct freshness *freshness, const struct cache_policy *policy)
{
    return !freshness->forbids_heuristic || freshness_is_granted(freshness) ||
           (policy->ttl > 0 && policy->coherence != COHERENCE_VALIDATE && !freshness->no_cache &&
            !freshness->is_server_error);
}

void freshness_expire(struct freshness *freshness, int64_t when)
{
    if (freshness->expired_at == 0)
        freshness->expired_at =
            1 + MIN(freshness_age(freshness, when) / SECOND, 365 * DAY / SECOND);
}

static int64_t uncapped_lifetime(const struct freshness *freshness,
                                 const struct cache_policy *policy)
{
    /* The policy's lifetime is for pages. A server error must not be kept for that long. */
    bool policy_applies = !freshness->is_server_error;
    bool allows_heuristic =
        !freshness->forbids_heuristic && (!freshness->is_explicit || freshness->lifetime > 0);
    if (policy->coherence == COHERENCE_VALIDATE || freshness->no_cache)
        return 0;
    if (policy->coherence == COHERENCE_INVALIDATE && policy_applies && allows_heuristic)
        return FOREVER;
    if (policy->ttl != DURATION_UNSET && policy_applies)
        return policy->ttl;
    if (!freshness->is_explicit && !allows_heuristic)
        return 0;
    if (policy->default_ttl != DURATION_UNSET && !freshness->is_explicit)
        return policy->default_ttl;
    return freshness->lifetime * SECOND;
}

int64_t freshness_lifetime(const struct freshness *freshness, const struct cache_policy *policy)
{
    int64_t lifetime = uncapped_lifetime(freshness, policy);
    if (freshness->expired_at != 0)
        lifetime = MIN(lifetime, (freshness->expired_at - 1) * SECOND);
    return policy->max_ttl == DURATION_UNSET ? lifetime : MIN(lifetime, policy->max_ttl);
}

static bool is_never_stale(const struct freshness *freshness, const struct cache_policy *policy)
{
    return freshness->must_revalidate || policy->coherence == COHERENCE_VALIDATE;
}

bool freshness_forbids_stale(const struct freshness *freshness, const struct cache_policy *policy)
{
    return is_never_stale(freshness, policy) || freshness->own_stale_limits_only;
}

static int64_t seconds_or(int32_t seconds, int64_t fallback)
{
    return seconds != SECONDS_UNSET ? seconds * SECOND : fallback;
}

static int64_t revalidation_window(const struct freshness *freshness,
                                   const struct cache_policy *policy)
{
    if (is_never_stale(freshness, policy))
        return 0;
    return seconds_or(freshness->stale_while_revalidate,
                      freshness->own_stale_limits_only ? 0 : policy->stale_while_revalidate);
}

int64_t freshness_usable_until(const struct freshness *freshness, const struct cache_policy *policy)
{
    int64_t span = freshness_lifetime(freshness, policy) + revalidation_window(freshness, policy);
    return freshness->generated_at + span;
}

/* RFC 9111 section 5.2.1. */
static bool request_declines(const struct directives *request, int64_t age, int64_t lifetime)
{
    return request->no_cache ||
           (request->max_age != SECONDS_UNSET && age >= request->max_age * SECOND) ||
           (request->min_fresh != SECONDS_UNSET && lifetime - age < request->min_fresh * SECOND);
}

enum reuse freshness_judge(const struct freshness *freshness,
                           const struct cache_request *cache_request, int64_t now)
{
    const struct cache_policy *policy = cache_request->policy;
    if ((cache_request->authorized && !freshness->allows_authorization) ||
        (freshness->forbids_heuristic && !freshness_allows_sharing(freshness, policy)))
        return REUSE_NOT_AUTHORIZED;
    const struct directives *request = &cache_request->directives;
    int64_t age = freshness_age(freshness, now);
    int64_t lifetime = freshness_lifetime(freshness, policy);
    bool declined = request_declines(request, age, lifetime);
    if (age < lifetime)
        return declined ? REUSE_DECLINED_BY_REQUEST : REUSE_FRESH;
    if (!declined && age - lifetime < revalidation_window(freshness, policy))
        return REUSE_WHILE_REVALIDATING;
    if (declined || freshness_forbids_stale(freshness, policy))
        return REUSE_NEEDS_FETCH;
    return age - lifetime < seconds_or(request->max_stale, 0) ? REUSE_STALE_BY_REQUEST
                                                              : REUSE_NEEDS_FETCH;
}

bool freshness_allows_stale(const struct freshness *freshness,
                            const struct cache_request *cache_request,
                            enum stale_condition condition, int64_t now)
{
    const struct cache_policy *policy = cache_request->policy;
    int64_t staleness = freshness_age(freshness, now) - freshness_lifetime(freshness, policy);
    if (staleness >= 0 && freshness_forbids_stale(freshness, policy))
        return !is_never_stale(freshness, policy) &&
               staleness < seconds_or(freshness->stale_if_error, 0);
    int64_t fallback = policy->stale_if_error;
    if (condition == STALE_IF_UNREACHABLE)
        fallback = MAX(fallback, policy->stale_if_unreachable);
    int64_t window = MAX(seconds_or(freshness->stale_if_error, fallback),
                         seconds_or(cache_request->directives.stale_if_error, 0));
    return window > 0 && staleness < window;
}

/* X(member of struct freshness, its bit). Bit 1 is set in some files, and means nothing. */
#define FLAGS(X)               \
    X(is_explicit, 0)          \
    X(is_server_error, 2)      \
    X(no_cache, 3)             \
    X(must_revalidate, 4)      \
    X(allows_authorization, 5) \
    X(has_validator, 6)        \
    X(forbids_heuristic, 7)    \
    X(own_stale_limits_only, 8)

uint32_t freshness_flags(const struct freshness *freshness)
{
    uint32_t flags = 0;
#define X(member, bit) flags |= (uint32_t)freshness->member << (bit);
    FLAGS(X)
#undef X
    return flags;
}

void freshness_set_flags(struct freshness *freshness, uint32_t flags)
{
#define X(member, bit) freshness->member = flags >> (bit)&1;
    FLAGS(X)
#undef X
}
