/* What both ends of a call between nodes agree on.
 *
 * A call is `POST /v1/cluster/ROUTE` on the admin port. Its seal covers the receiver's name and
 * incarnation, the route, the body and its type. The answer's signature covers that seal, so it
 * fits no other call. A call for another incarnation gets a signed 412 that names the right one. */
#pragma once

#include "cluster/peers/members.h"

#define PEER_PATH "/v1/cluster/"
#define MAC_FIELD "Larder-Seal"
#define INCARNATION_FIELD "Larder-Incarnation"
#define JSON_TYPE "application/json"
#define BYTES_TYPE "application/octet-stream"
#define STATUS_WRONG_INCARNATION 412

/* A call or an answer as it travels. */
struct envelope {
    struct span mac;         /* an answer's signature */
    struct span incarnation; /* of the node that is called */
    struct span type;
    struct span body;
};

struct signed_parts {
    struct span of[6];
};

struct signed_parts envelope_call_parts(const struct envelope *call, const struct peer *receiver,
                                        struct span route);
struct signature envelope_sign_answer(const struct cluster *cluster, struct span call_mac,
                                      int status, const struct envelope *answer);

/* The body, if its type is JSON. Otherwise NULL. */
json_t *envelope_json(const struct envelope *envelope);
