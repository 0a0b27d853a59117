/* The headers of a request as it is sent upstream. */
#pragma once

#include "origin/upstream_request.h"
#include "proxy/request/context.h"

/* Appends the client's headers and those that a proxy adds. With `whole`, the client's conditions
 * and ranges are left out. The request is made conditional on `revalidated`, unless it is NULL. */
void upstream_headers_append(const struct request_context *ctx, const struct upstream *upstream,
                             bool whole, const struct object *revalidated, struct buffer *out);
