/* The routes under /v1/cluster/, which only other nodes can call. A module adds its own, and its
 * handlers see only calls whose seals are good. */
#pragma once

#include "cluster/peers/envelope.h"

/* How the admin server sends an answer. An envelope with no seal is a refusal to a stranger. */
typedef void peer_send(void *context, int status, const struct envelope *answer);

/* A handler answers exactly once, at once or on a later turn, and the request is gone after that.
 * A caller that has left by then does no harm. */
struct peer_request {
    struct peer *from;
    struct span body; /* only until the handler returns */
    json_t *json;     /* the body, if it was sent as JSON; or NULL */

    struct cluster *cluster;
    struct buffer mac;
    peer_send *send; /* NULL once nobody waits */
    void *context;
    LIST_ENTRY(peer_request) link;
};

/* Part of the module's own struct. */
struct peer_route {
    const char *name; /* one segment, after /v1/cluster/ */
    void (*handle)(struct peer_route *route, struct peer_request *request);
    LIST_ENTRY(peer_route) link;
};

/* For as long as the loop runs. */
void peer_route_add(struct cluster *cluster, struct peer_route *route, const char *name,
                    void (*handle)(struct peer_route *route, struct peer_request *request));

void peer_answer_bytes(struct peer_request *request, int status, struct span body);

/* Takes an object over. NULL stands for having run out of memory. */
void peer_answer_json(struct peer_request *request, int status, json_t *body);

/* The text becomes the `error` of the caller's reply. */
void peer_refuse(struct peer_request *request, int status, const char *format, ...) PRINTF_LIKE(3);

/* The rest is for the admin server. */

/* Has `send` called once, perhaps before this returns. */
void peer_receive(struct cluster *cluster, struct span route, const struct envelope *call,
                  peer_send *send, void *context);

/* `send` is no longer to be called with this context. */
void peer_requests_detach(struct cluster *cluster, const void *context);
