/* Responses that speak of the server that sent them rather than of what was asked for, so that
 * another may do better. */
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
struct rebuff rebuff_by_node(const struct response *response);
struct rebuff rebuff_by_donor(const struct response *response);

/* The detail of a node's answer to a forwarded request that it will not act on. */
#define REFERRAL_REFUSED "forward-refused"

/* How a donor marks a stored copy, which may have any status. */
#define DONATION_FIELD SPAN("Larder-Forward: copy\r\n")

/* The fault for any other answer of a donor's. It is an everyday one. */
extern const struct fault donor_lacks_copy;
