/* One request's life, whatever protocol the client speaks: looking up, waiting, replying.
 *
 * The front end pulls. It calls exchange_advance whenever its task is posted, and takes the reply
 * at its own pace. A RAM hit is ready when exchange_start returns, with nothing allocated. */
#pragma once

#include "proxy/exchange/cache_status.h"
#include "proxy/exchange/reply.h"
#include "proxy/fetch/fetch.h"
#include "proxy/request/pipeline.h"
#include "store/disk/load.h"

/* From REPLYING on, the reply has its head. */
enum exchange_state {
    EXCHANGE_WAITING,   /* for a fetch's outcome, or for a purge to be safe */
    EXCHANGE_BUFFERING, /* the request's body, before the origin is asked */
    EXCHANGE_LOADING,   /* a copy from disk */
    EXCHANGE_PREPARING, /* for the length that a range needs, or a compressed copy from disk */
    EXCHANGE_REPLYING,
    EXCHANGE_RESUMING, /* left behind by a shared stream, and waiting for a fetch of its own */
    EXCHANGE_BROKEN,   /* the reply cannot be completed */
};

/* See slice_lookup.h and slice_reader.h. */
struct slicing {
    struct slice_reader *slice_reader;
    unsigned moves; /* from one first slice to another */
    bool given_up;
    struct buffer key;
};

/* See compressed_lookup.h. */
struct compressed {
    enum compressed_stage {
        COMPRESSED_UNTRIED,
        COMPRESSED_LOADS,
        COMPRESSED_DONE
    } stage;
    struct buffer head;
};

struct exchange {
    struct request_context ctx; /* the front end fills in its request */
    struct task *wake;
    enum exchange_state state;
    struct cache_status status;
    int64_t started;           /* by clock_cache */
    int64_t started_precisely; /* the same, in microseconds */

    struct body *upload;              /* while the request's body is still coming */
    struct body_reader upload_reader; /* stays at its start while it is being buffered */
    uint64_t uploaded;
    struct raw_connection *raw_connection; /* with a reply of 101: the origin's end of the tunnel */
    char *site_name;                       /* while it has no lease */

    struct vary_matcher matcher;
    struct object *cached; /* a stored copy that needs the origin's word */
    bool cached_is_in_ram;
    struct disk_load *load; /* the last look at the disk */
    unsigned loads;
    struct fetch *fetch;
    enum fetch_kind fetch_kind;
    bool started_fetch; /* the fetch was made from this request */
    unsigned waits;     /* on other requests' fetches, in vain */
    bool has_timer;
    bool timed_out;
    struct purge_waiter purge_waiter;
    const struct local_response *purge_warning;
    struct request_storage storage;
    struct slicing slicing;
    struct compressed compressed;

    /* Not cleared between uses. */
    struct reply reply;
    struct timer timer; /* for coalesce_timeout, or for a pause in an upload */
    char key_storage[1024];
    char variant_storage[512];
};

/* After this the front end fills in the request, as far as it can, and starts or fails it. */
void exchange_init(struct exchange *exchange, struct proxy_worker *worker, struct task *wake);
void exchange_start(struct exchange *exchange);

/* Answers with an error instead, or breaks off a reply that is ready. Cuts the upload. */
void exchange_fail(struct exchange *exchange, const struct local_response *error);

/* Returns whether the reply's head is ready. Until then, appends any 1xx heads to `interim`, or
 * with NULL drops them. */
bool exchange_advance(struct exchange *exchange, struct buffer *interim);

/* reply_peek, for an exchange that is ready. Take the bytes with reply_consume. */
enum body_state exchange_peek(struct exchange *exchange, struct view *view);

/* Whether the reply is of a kind that goes on until its client leaves. */
bool exchange_is_endless(const struct exchange *exchange);

/* Whether a started exchange's client waits to be told to send its body. The front end tells it at
 * once: the origin is not asked, since it might never answer. */
bool exchange_owes_continue(const struct exchange *exchange);
#define CONTINUE_HEAD SPAN("HTTP/1.1 100 Continue\r\n\r\n")

/* The request's body. Each is harmless when nobody wants it any more. */
bool exchange_upload_is_backed_up(struct exchange *exchange);
void exchange_upload(struct exchange *exchange, struct span bytes);
void exchange_end_upload(struct exchange *exchange, enum body_state state);

/* For a tunnel whose reply has been sent, which may outlast any number of configurations: lets go
 * of its own. After this it can only be weighed and ended, which is done under the latest. */
void exchange_suspend(struct exchange *exchange);

/* Logs the exchange and lets go of all that it holds. `complete`: the whole reply was sent. */
void exchange_end(struct exchange *exchange, bool complete);
