/* Changes to a request's headers before the cache sees them: the site's header rules, and whatever
 * keeps the origin from seeing more than the key says. */
#pragma once

#include "http/request.h"
#include "rules/policy.h"

/* All zero while the request is as it was received. */
struct rewriting {
    struct buffer storage; /* of the request's new headers and host */
    struct fields received;
};

/* Applies the rules, and drops what only a trusted proxy may say. False if memory ran out. */
bool rewrite_request(struct request *request, const struct header_rules *rules,
                     struct rewriting *rewriting);

/* After that, for a request that uses the cache: removes the cookies that the policy ignores, and
 * spells the host as `key` does. False if memory ran out. */
bool rewrite_for_cache(struct request *request, const struct cache_policy *policy, struct span key,
                       struct rewriting *rewriting);

static inline const struct fields *fields_as_received(const struct request *request,
                                                      const struct rewriting *rewriting)
{
    return rewriting->received.text.data ? &rewriting->received : &request->fields;
}
