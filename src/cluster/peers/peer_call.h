/* A sealed call to a route of another node, which peer_route.h answers. */
#pragma once

#include "cluster/peers/members.h"

/* The admin port takes a call's body of up to 8 MB, and an answer may be as large as this. */
#define PEER_ANSWER_LIMIT (64 * MIB)

/* Lasts until the callback returns. */
struct peer_reply {
    struct peer *peer;
    int status;         /* 0 if there was no answer with a good signature */
    bool refused;       /* the connection was: the node's process is gone */
    bool unsent;        /* the call certainly did nothing */
    const char *error;  /* NULL for a status of 2xx; otherwise a phrase that says what went wrong */
    struct buffer body; /* may be taken over, by leaving a zeroed one */
    json_t *json;       /* the body, if it was sent as JSON; or NULL */
};

struct peer_call;
typedef void peer_call_done(struct peer_call *call, struct peer_reply *reply);

/* Part of the caller's own struct. A zeroed call is idle, and so is one whose callback has begun,
 * which may therefore start it again or free it. */
struct peer_call {
    struct peer *peer; /* NULL while idle */
    const char *route;
    const char *type;
    int64_t timeout;
    peer_call_done *done;
    struct buffer body;
    struct buffer mac;
    bool repeated;
    struct http_async_call *http;
    struct task failure;
};

/* `done` runs once, on a later turn of the loop. `route` is borrowed, and `body` is copied.
 * A call whose answer is lost is not sent again. A `timeout` of 0 stands for node_timeout. */
void peer_call_bytes(struct peer_call *call, struct peer *peer, const char *route, struct span body,
                     int64_t timeout, peer_call_done *done);

/* The same with an object, which is taken over. NULL stands for having run out of memory. */
void peer_call_json(struct peer_call *call, struct peer *peer, const char *route, json_t *body,
                    int64_t timeout, peer_call_done *done);

/* `done` will not run, though the other node may yet act on the call. Harmless while idle. */
void peer_call_cancel(struct peer_call *call);

static inline bool peer_call_is_idle(const struct peer_call *call)
{
    return !call->peer;
}
