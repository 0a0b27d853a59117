/* The answering side of calls between nodes: the routes under /v1/cluster/. Each module adds its
 * own, and their handlers see only calls with a valid MAC. */
#pragma once

#include "cluster/peers/envelope.h"

/* Sends an answer through the admin server. A caller that failed authentication gets no MAC. */
typedef void peer_send(void *context, int status, const struct envelope *answer);

/* A handler answers each request exactly once, at once or on a later turn, which frees it. It is
 * safe to answer after the caller has disconnected. */
struct peer_request {
    struct peer *from;
    struct span body; /* valid only until the handler returns */
    json_t *json;     /* the body, if it was sent as JSON; or NULL */

    struct cluster *cluster;
    struct buffer mac;
    peer_send *send; /* NULL once the caller has disconnected */
    void *context;
    LIST_ENTRY(peer_request) link;
};

/* A module embeds it. */
struct peer_route {
    const char *name; /* one segment, after /v1/cluster/ */
    void (*handle)(struct peer_route *route, struct peer_request *request);
    LIST_ENTRY(peer_route) link;
};

/* Routes are never removed, so one must stay valid for as long as the loop runs. */
void peer_route_add(struct cluster *cluster, struct peer_route *route, const char *name,
                    void (*handle)(struct peer_route *route, struct peer_request *request));

void peer_answer_bytes(struct peer_request *request, int status, struct span body);

/* Takes `body` over. If it is NULL, the answer is a 503 for lack of memory. */
void peer_answer_json(struct peer_request *request, int status, json_t *body);

/* The text becomes the `error` of the caller's reply. */
void peer_refuse(struct peer_request *request, int status, const char *format, ...) PRINTF_LIKE(3);

/* The rest is for the admin server. */

/* Authenticates and routes a call. `send` runs once, perhaps before this returns. */
void peer_receive(struct cluster *cluster, struct span route, const struct envelope *call,
                  peer_send *send, void *context);

/* The caller has disconnected: `send` will not run with this context. */
void peer_requests_detach(struct cluster *cluster, const void *context);
