/* Applying a site's header rules: to a request before the cache sees it, and to a reply after. */
#pragma once

#include "proxy/exchange/reply.h"
#include "rules/header_rules.h"

/* Zeroed, it is of a request that is as it came. */
struct rewriting {
    struct buffer storage; /* of the request's new fields */
    struct fields received;
};

/* False if memory ran out. */
bool rewrite_request(struct request *request, const struct header_rules *rules,
                     struct rewriting *rewriting);

static inline const struct fields *fields_as_received(const struct request *request,
                                                      const struct rewriting *rewriting)
{
    return rewriting->received.text.data ? &rewriting->received : &request->fields;
}

/* For a reply whose head and `extra` are complete but for framing. See reply_failed. */
void rewrite_reply(struct reply *reply, const struct header_rules *rules);
