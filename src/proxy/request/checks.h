/* The checks by which the pipeline refuses or redirects a request. Each returns NULL to let it go
 * on. */
#pragma once

#include "proxy/request/context.h"

/* Loops, Max-Forwards, and the parts of HTTP that Larder does not support. */
const struct local_response *check_protocol(const struct request_context *ctx);

/* Whether the site takes the request as it came: in the clear, or under a certain certificate.
 * A redirect to https is built in `redirect`, with its Location in `headers`. */
const struct local_response *check_scheme(const struct request_context *ctx,
                                          struct local_response *redirect, struct buffer *headers);

#define BODY_TOO_LARGE \
    LOCAL_RESPONSE(413, "body-too-large", "The request's body is over max_request_body.")

static inline bool body_is_too_large(const struct site *site, uint64_t length)
{
    return site->max_request_body > 0 && length > site->max_request_body;
}

/* Whether Max-Forwards applies to the request (RFC 9110 section 7.6.2), and its value. */
bool request_max_forwards(const struct request *request, uint64_t *hops);
