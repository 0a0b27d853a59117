/* Responses that speak of the server that sent them rather than of what was asked for, so that
 * another may do better. */
#pragma once

#include "http/response.h"

struct retry_verdict {
    const struct local_response *error; /* NULL for a response that is an answer */
    const char *cause;
    bool unhealthy;   /* it counts against the server's health */
    bool unprocessed; /* the request is known to have gone no further */
};

struct retry_verdict judge_origin_response(const struct response *response);
struct retry_verdict judge_parent_response(const struct response *response);
struct retry_verdict judge_peer_response(const struct response *response);
struct retry_verdict judge_move_source_response(const struct response *response);

/* The detail of a node's answer to a forwarded request that it will not act on. */
#define PEER_FORWARD_REFUSED "forward-refused"

/* How a donor marks a stored copy, which may have any status. */
#define STORED_COPY_FIELD SPAN("Larder-Forward: copy\r\n")

/* The fault for any other answer of a donor's. It is an everyday one. */
extern const struct local_response move_source_lacks_copy;
