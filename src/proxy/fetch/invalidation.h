/* What a successful unsafe request does to stored copies (RFC 9111 section 4.4): here, on the
 * cluster's other nodes, and in its parents. */
#pragma once

#include "proxy/errand/errand.h"

/* For the errand's URL and those that its response names. `relay` gave the response. */
void invalidate_after(const struct errand *errand, const struct fields *response,
                      const struct endpoint *relay);

/* Carries out a PURGE_CHANGE from another node. */
void invalidate_as_told(struct proxy *proxy, const struct generation *generation,
                        const struct site *site, const struct purge *change);
