/* The wire format of calls between nodes.
 *
 * A call is `POST /v1/cluster/ROUTE` on the admin port. Its MAC covers the receiver's name and
 * incarnation, the route, the body and its type. The answer's signature covers that MAC, so it is
 * valid for no other call. A call that names the wrong incarnation gets a signed 412 with the right
 * one. */
#pragma once

#include "cluster/peers/members.h"

#define PEER_PATH "/v1/cluster/"
#define MAC_FIELD "Larder-Seal"
#define INCARNATION_FIELD "Larder-Incarnation"
#define JSON_TYPE "application/json"
#define BYTES_TYPE "application/octet-stream"
#define STATUS_WRONG_INCARNATION 412

/* A call or an answer. */
struct envelope {
    struct span mac;         /* in an answer, the signature */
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

/* Parses the body if its type is JSON, and otherwise returns NULL. */
json_t *envelope_json(const struct envelope *envelope);
