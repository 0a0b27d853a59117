/* What a fetch says in its request, and what it makes of the response's head. fetch.c has its
 * states, its body and its timers. Private to this folder. */
#pragma once

#include "origin/upstream_request.h"
#include "proxy/fetch/fetch.h"
#include "proxy/fetch/fill.h"

enum fetch_state {
    FETCH_QUEUED,
    FETCH_ASKING,
    FETCH_ASKING_AGAIN, /* a 304 was of no use, and its transfer is ending */
    FETCH_RECEIVING,
    FETCH_FAILING, /* inside a transfer's callback, which cannot end it */
    FETCH_ENDED,
};

struct fetch {
    atomic_uint references;
    struct body *body;
    atomic_bool answered;
    struct fetch_result result; /* unchanging once answered */

    /* The rest belongs to the fetch's worker. */
    enum fetch_state state;
    enum fetch_kind kind;
    bool conditional;
    int64_t fetch_stamp;
    int64_t asked;     /* steady microseconds */
    int64_t last_read; /* steady: when its body was last seen to have a client */
    struct request_context ctx;
    struct buffer request_storage;
    struct buffer key_storage; /* the key, then the variant */
    struct fill fill;
    struct fetch_slot fetch_slot;
    struct upstream_request *upstream_request;
    struct raw_connection *raw_connection; /* from a 101 until the exchange takes it */
    struct body_reader upload;
    struct buffer interim;
    const struct local_response *failure;
    struct task run;
    struct timer slow_reader_timer; /* with laggards */
    struct timer peer_check;        /* over a node */
    LIST_ENTRY(fetch) link;
};

/* The fields for one try. */
void dialogue_append_fields(const struct fetch *fetch, const struct upstream *upstream,
                            struct buffer *out);

/* Whether it is a 304 where the stale copy needs replacing, and no condition was sent. */
bool dialogue_is_unasked(const struct fetch *fetch, int status);
/* Whether it is a 304 for some other copy than the stale one. */
bool dialogue_renews_other(const struct fetch *fetch, const struct response *response);
/* Given any other final head: invalidates what the request has changed, completes the outcome and
 * has the fill decide on it. False if memory ran out. */
bool dialogue_take_head(struct fetch *fetch, const struct response *response);
