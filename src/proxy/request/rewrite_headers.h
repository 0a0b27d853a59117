/* Changes to a request before the cache sees it, and to a reply after: the site's header rules, and
 * whatever keeps the origin from seeing more than the key says. */
#pragma once

#include "proxy/exchange/reply.h"
#include "rules/policy.h"

/* Zeroed, it is of a request that is as it came. */
struct rewriting {
    struct buffer storage; /* of the request's new fields and host */
    struct fields received;
};

/* Each is false if memory ran out. */

/* Applies the rules, and drops what only a trusted proxy may say. */
bool rewrite_request(struct request *request, const struct header_rules *rules,
                     struct rewriting *rewriting);

/* After that, for a request that may use the cache: removes the cookies that the policy ignores,
 * and spells the host as `key` does. */
bool rewrite_for_cache(struct request *request, const struct cache_policy *policy, struct span key,
                       struct rewriting *rewriting);

static inline const struct fields *fields_as_received(const struct request *request,
                                                      const struct rewriting *rewriting)
{
    return rewriting->received.text.data ? &rewriting->received : &request->fields;
}

/* For a reply whose head and `extra` are complete but for framing. See reply_failed. */
void rewrite_reply(struct reply *reply, const struct header_rules *rules);
