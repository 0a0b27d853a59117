/* The headers of a request as it is sent upstream. */
#pragma once

#include "origin/upstream_plan.h"
#include "proxy/request/context.h"

/* Appends the client's headers, less those in `except`, and those that a proxy adds. */
void upstream_headers_append(const struct request_context *ctx, const struct upstream *upstream,
                             field_set except, struct buffer *out);
