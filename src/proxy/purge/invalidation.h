/* What a successful unsafe request does to stored copies (RFC 9111 section 4.4): here, on the
 * cluster's other nodes, and in its parents. */
#pragma once

#include "proxy/request/context.h"

/* Invalidates the request's URL and those that its response names. `via` gave the response. */
void invalidate_after(const struct request_context *ctx, const struct fields *response,
                      const struct endpoint *via);

/* Carries out a PURGE_CHANGE from another node. */
void invalidate_for_peer(struct proxy *proxy, const struct generation *generation,
                         const struct site *site, const struct purge *change);
