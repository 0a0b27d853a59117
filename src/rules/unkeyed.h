/* What an origin sees of a request beyond its key, and how that is kept from reaching other clients
 * through the response. All of this is asked when a response comes, so a hit pays nothing for it.
 */
#pragma once

#include "rules/key.h"
#include "rules/storable.h"

/* REFUSAL_COOKIE or REFUSAL_CREDENTIALS if the request told the origin who was asking, in a field
 * that the response's Vary does not name. Authorization has rules of its own. */
enum refusal unkeyed_identity(const struct request *request, const struct fields *response,
                              const struct cache_policy *policy);

/* Refuses a response that the part of the query outside `key` may have shaped, and a redirect that
 * would lead back to that key. */
enum refusal unkeyed_judge_target(const struct request *request, struct span key,
                                  const struct response *response,
                                  const struct cache_policy *policy);

/* Appends a Vary line for each field that origins are known to act on without saying so. */
void unkeyed_append_vary(struct buffer *out, const struct request *request,
                         const struct response *response);
