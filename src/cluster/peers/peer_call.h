/* The calling side of a signed call to another node. peer_router.h is the answering side. */
#pragma once

#include "cluster/peers/members.h"

/* Valid until the callback returns. */
struct peer_reply {
    struct peer *peer;
    int status;         /* 0 if there was no answer with a good signature */
    bool refused;       /* the connection was refused, so the node's process is gone */
    bool unsent;        /* the call certainly did nothing */
    const char *error;  /* what went wrong, or NULL for a 2xx status */
    struct buffer body; /* the callback may take it, leaving a zeroed buffer */
    json_t *json;       /* the body, if it was sent as JSON; or NULL */
};

struct peer_call;
typedef void peer_call_done(struct peer_call *call, struct peer_reply *reply);

/* The caller embeds it. A call is idle when zeroed, and again once its callback has begun, which
 * may therefore restart or free it. */
struct peer_call {
    struct peer *peer; /* NULL while idle */
    const char *route;
    const char *type;
    int64_t timeout;
    peer_call_done *done;
    struct buffer body;
    struct buffer mac;
    bool repeated; /* after learning the peer's incarnation */
    struct http_async_call *http;
    struct task failure;
};

/* `done` runs once, on a later turn of the loop. `route` is borrowed, and `body` is copied.
 * A call whose answer is lost is not sent again. A `timeout` of 0 stands for node_timeout. */
void peer_call_bytes(struct peer_call *call, struct peer *peer, const char *route, struct span body,
                     int64_t timeout, peer_call_done *done);

/* The same with a JSON body, which it takes over. A NULL body fails the call for lack of memory. */
void peer_call_json(struct peer_call *call, struct peer *peer, const char *route, json_t *body,
                    int64_t timeout, peer_call_done *done);

/* `done` will not run, though the other node may yet act on the call. Harmless while idle. */
void peer_call_cancel(struct peer_call *call);

static inline bool peer_call_is_idle(const struct peer_call *call)
{
    return !call->peer;
}
