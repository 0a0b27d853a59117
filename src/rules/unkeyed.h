/* Unkeyed inputs: the parts of a request that the origin sees but the key leaves out. These checks
 * keep a response that such an input shaped from reaching other clients. They run when a response
 * arrives, so a hit pays nothing for them. */
#pragma once

#include "rules/key.h"
#include "rules/storable.h"

/* Returns REFUSAL_COOKIE or REFUSAL_CREDENTIALS if the request identified its user in a field that
 * the response's Vary does not name. Authorization has rules of its own. */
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
