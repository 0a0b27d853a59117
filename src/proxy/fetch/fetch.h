/* One fetch's life: queued, asking, receiving, ended.
 *
 * A fetch belongs to no client. It runs on the worker that started it and fills a body that any
 * number of exchanges, on any worker, read. It goes on without them while it has a use. */
#pragma once

#include "origin/client/raw_connection.h"
#include "proxy/fetch/result.h"
#include "proxy/request/context.h"

struct fetch;

enum fetch_kind {
    FETCH_SHARED,   /* a GET for all of the key, conditional on the stale copy; others may join */
    FETCH_UNSHARED, /* the same, for one client */
    FETCH_PASS,     /* the client's own request, whose response may still be stored */
    FETCH_RANGE,    /* the same, where only a 206 may be stored */
    FETCH_BYPASS,   /* the client's own request, with the cache left out */
    FETCH_FORWARD,  /* the same, to the site's nodes and nowhere else */
};

static inline bool fetch_kind_is_whole(enum fetch_kind kind)
{
    return kind == FETCH_SHARED || kind == FETCH_UNSHARED;
}

struct fetch_params {
    enum fetch_kind kind;
    const struct request_context *ctx;
    struct object *stale; /* or NULL */
    struct span variant;  /* the request's, if it is known that the key varies */
    struct body *upload;  /* or NULL */
};

/* Starts a fetch on the loop's next turn. `shard` is the errand's, locked; it is NULL for a bypass
 * or an unsafe method. The result is not retained. NULL if memory ran out. */
struct fetch *fetch_start(const struct fetch_params *params, struct inflight_shard *shard);

/* The fetch that a flight belongs to, with one more follower counted. Its board is locked. */
struct fetch *fetch_join(struct inflight_entry *inflight_entry);

/* Retains the fetch and attaches `reader` to its body, which wakes it for the outcome too. */
void fetch_attach_reader(struct fetch *fetch, struct body_reader *reader, struct task *wake);
void fetch_release(struct fetch *fetch);

/* NULL until the response's head has come or the fetch has failed. */
const struct fetch_result *fetch_get_result(const struct fetch *fetch);

/* Moves the 1xx heads that have come, in HTTP/1.1 form, to `out`, which may be NULL. On the
 * fetch's own worker. */
void fetch_take_interim(struct fetch *fetch, struct buffer *out);

/* After an outcome of 101, which only its own client sees: the connection to the origin. */
struct raw_connection *fetch_take_raw_connection(struct fetch *fetch);

/* Ends every fetch that the worker runs, once its loop has stopped. */
void fetch_cancel_all(struct proxy_worker *worker);
