/* Responses that speak of the server that sent them rather than of what was asked for, so that
 * another may do better. Private to this folder. */
#pragma once

#include "http/response.h"

struct rebuff {
    const struct fault *fault; /* NULL for a response that is an answer */
    const char *cause;
    bool unhealthy;   /* it counts against the server's health */
    bool unprocessed; /* the request is known to have gone no further */
};

struct rebuff rebuff_by_origin(const struct response *response);
struct rebuff rebuff_by_cache(const struct response *response);
