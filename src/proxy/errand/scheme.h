/* Whether a site takes a request by the way that it came: in the clear, or under a certificate. */
#pragma once

#include "proxy/errand/errand.h"

/* For an errand whose site is known. A fault with a 3xx status is a redirect to https. */
const struct fault *scheme_check(const struct errand *errand);

/* Appends the Location field of that redirect. */
void scheme_append_location(const struct errand *errand, struct buffer *out);
