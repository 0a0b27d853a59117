/* Gets one response from upstream, for the cache or for clients.
 *
 * A fetch belongs to no client. It runs on the worker that started it and fills a body that any
 * number of exchanges, on any worker, read. It goes on without them if it may fill the cache. */
#pragma once

#include "origin/client/raw_connection.h"
#include "proxy/fetch/result.h"

struct fetch;

enum fetch_kind {
    FETCH_SHARED,   /* a GET for the whole object, conditional on the stale copy; others may join */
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

/* Starts a fetch on the loop's next turn. `shard` is the key's, locked; it is NULL for a bypass or
 * an unsafe method. The caller gets no reference. NULL if memory ran out. */
struct fetch *fetch_start(const struct fetch_params *params, struct inflight_shard *shard);

/* Returns the fetch of an inflight entry, and counts one more request as sharing it. The entry's
 * shard must be locked. */
struct fetch *fetch_join(struct inflight_entry *entry);

/* Retains the fetch and attaches `reader` to its body. `wake` is also posted for the result. */
void fetch_attach_reader(struct fetch *fetch, struct body_reader *reader, struct task *wake);
void fetch_release(struct fetch *fetch);

/* NULL until the response's head has come or the fetch has failed. */
const struct fetch_result *fetch_get_result(const struct fetch *fetch);

/* Moves the 1xx heads that have come, in HTTP/1.1 form, to `out`, which may be NULL. Only for the
 * fetch's own worker. */
void fetch_take_interim(struct fetch *fetch, struct buffer *out);

/* Hands over the connection to the origin after a 101, which only the fetch's own client sees. */
struct raw_connection *fetch_take_raw_connection(struct fetch *fetch);

/* Ends every fetch that the worker runs, once its loop has stopped. */
void fetch_cancel_all(struct proxy_worker *worker);
