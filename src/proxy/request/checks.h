/* Whether a site takes a request by the way that it came: in the clear, or under a certificate. */
#pragma once

#include "proxy/request/context.h"

/* For an errand whose site is known. A fault with a 3xx status is a redirect to https. */
const struct local_response *scheme_check(const struct request_context *ctx);

/* Appends the Location field of that redirect. */
void scheme_append_location(const struct request_context *ctx, struct buffer *out);
