/* An exchange's state, and the steps that change it. Only for proxy/. */
#pragma once

#include "proxy/exchange/cache_status.h"
#include "proxy/exchange/exchange.h"
#include "proxy/exchange/reply.h"
#include "proxy/fetch/fetch.h"
#include "proxy/request/pipeline.h"

/* From REPLYING on, the reply has its head. */
enum exchange_state {
    EXCHANGE_WAITING,   /* for a fetch's result, or for a purge to be saved and replicated */
    EXCHANGE_BUFFERING, /* the request's body, before the origin is asked */
    EXCHANGE_LOADING,   /* an object from disk */
    EXCHANGE_PREPARING, /* waiting for the length that a range needs, or for a compressed variant */
    EXCHANGE_REPLYING,
    EXCHANGE_RESUMING, /* dropped from a shared stream as too slow, and fetching for itself */
    EXCHANGE_BROKEN,   /* the reply cannot be completed */
    EXCHANGE_TUNNELLING,
};

struct exchange {
    struct request_context ctx;
    struct request_storage storage;
    struct task *wake;
    enum exchange_state state;
    struct cache_status status;
    int64_t started;           /* by clock_cache */
    int64_t started_precisely; /* the same, in microseconds */
    bool has_timer;
    bool timed_out;

    /* Looking up. */
    struct vary_matcher matcher;
    struct object *cached; /* what the last look-up found, fresh or not, until the reply takes it */
    bool cached_is_in_ram;
    bool body_was_stored;   /* the store had the reply's body before this request came */
    struct disk_load *load; /* the last read from disk */
    unsigned load_count;

    /* Fetching. */
    struct fetch *fetch;
    enum fetch_kind fetch_kind;
    bool started_fetch;    /* it did not join another request's */
    unsigned futile_waits; /* for other requests' fetches */

    /* The request's body. */
    struct body *upload;              /* while it is still coming */
    struct body_reader upload_reader; /* keeps all of it while it is being buffered */
    uint64_t uploaded;

    struct {
        struct buffer key;
        struct slice_reader *reader;
        unsigned restarts; /* with another slice as the first */
        bool given_up;
    } slices;

    struct {
        enum {
            COMPRESSED_UNTRIED,
            COMPRESSED_LOADING,
            COMPRESSED_DONE
        } state;
        struct buffer head;
    } compressed;

    struct {
        struct raw_connection *origin;
        char *site_name; /* while the context is suspended */
    } tunnel;

    struct purge_waiter purge_waiter;
    const struct local_response *purge_warning;

    /* Not cleared between uses. */
    struct reply reply;
    struct timer timer; /* for coalesce_timeout, or for a pause in an upload */
    char text_storage[1024];
    char variant_storage[512];
};

/* exchange.c */

/* As exchange_init, but leaves the context to the caller. */
void exchange_clear(struct exchange *exchange, struct task *wake);

/* Once `delay` has passed, the exchange is woken with `timed_out` set. */
void set_exchange_timer(struct exchange *exchange, int64_t delay);

/* Before any wait that the request could avoid by asking the origin for itself. All such waits
 * share one coalesce_timeout. */
static inline void limit_waiting(struct exchange *exchange)
{
    if (!exchange->has_timer)
        set_exchange_timer(exchange, exchange->ctx.route->policy->coalesce_timeout);
}

/* Starts the fetch for a request that is not looked up in the cache. */
void pass_upstream(struct exchange *exchange);

void reply_locally(struct exchange *exchange, const struct local_response *response);

/* Replies with `cached`. */
void reply_from_store(struct exchange *exchange, enum result result, const char *detail,
                      int64_t now);

/* The next three are for a reply that has taken its object. */
void append_age(struct exchange *exchange, int64_t now);

/* Applies the client's conditions and ranges, and then finishes the headers. It may instead leave
 * the exchange preparing, or waiting for another fetch. */
void prepare_reply(struct exchange *exchange);

/* Adds the headers that the route's role calls for, and counts the request. */
void finish_headers(struct exchange *exchange);

/* lookup.c */

/* A request waits once to learn that a key varies, and once for the right variant. That may come in
 * a coding which only the request that fetched it accepts, so a third wait is allowed. */
#define WAIT_LIMIT 3

/* Whether this node knows of every purge, so that a stored object may be used unvalidated. */
static inline bool is_up_to_date_with_purges(const struct exchange *exchange)
{
    return purge_bus_is_up_to_date(&context_proxy(&exchange->ctx)->purge_bus);
}

/* Leaves the exchange replying, loading or waiting. Call again when its load is done. */
void look_up(struct exchange *exchange, int64_t now);

/* Starts a fetch from the exchange's request, and waits for it. False if memory ran out. The first
 * is for a fetch that may be stored. The second takes `shard` as fetch_start does. */
bool start_fetch(struct exchange *exchange, enum fetch_kind kind);
bool start_fetch_in(struct exchange *exchange, enum fetch_kind kind, struct inflight_shard *shard);

static inline void release_cached(struct exchange *exchange)
{
    if (exchange->cached)
        object_release(exchange->cached);
    exchange->cached = NULL;
}

void release_load(struct exchange *exchange);

static inline void release_fetch(struct exchange *exchange)
{
    if (exchange->fetch)
        fetch_release(exchange->fetch);
    exchange->fetch = NULL;
}

/* fetch_wait.c */

/* Whether `cached` may stand in for the origin's answer. */
bool may_serve_stale(const struct exchange *exchange, enum stale_condition condition, int64_t now);

/* Replies with the result or with a stale object, or else looks up again. */
void take_fetch_result(struct exchange *exchange, const struct fetch_result *result);

/* Leaves another request's fetch, and looks up again. */
void stop_waiting(struct exchange *exchange, int64_t now);

/* For a reply that a shared stream has dropped. The first asks the origin again. The second goes on
 * from where the reply was, if the result has the same bytes. */
void start_resuming(struct exchange *exchange);
void take_resumed_result(struct exchange *exchange, const struct fetch_result *result);

/* upload.c */

/* False if memory ran out. */
bool upload_open(struct exchange *exchange);

/* False if there is no body, or it is to stream. Otherwise pass_upstream is called later. */
bool upload_start_buffering(struct exchange *exchange);
void upload_stop_buffering(struct exchange *exchange);

/* subrequest.c */

/* Starts a subrequest for one slice of the parent's URL. With `revalidate`, it uses no stored
 * object that the origin has not confirmed. */
void subrequest_start(struct exchange *subrequest, const struct exchange *parent,
                      struct range slice, bool revalidate);

/* Makes a subrequest that is replying already, with the object that the parent has found. */
void subrequest_take_over(struct exchange *subrequest, struct exchange *parent);

/* As exchange_peek, for the given bytes of its object. The parent consumes what it sends. */
enum body_state subrequest_peek(struct exchange *subrequest, struct range bytes, struct view *view);

/* slice_lookup.c */

/* Whether an exchange that has found nothing usable should try a slice before the origin. */
static inline bool slices_apply(const struct exchange *exchange)
{
    return exchange->ctx.route->policy->slice > 0 && !context_has_slice(&exchange->ctx) &&
           !exchange->slices.given_up && (!exchange->cached || exchange->cached->status == 206);
}

/* Gives the context this slice and its key, or with an empty range the URL's key again. */
void slice_select(struct exchange *exchange, struct range slice);

/* Forgets any reply so far, and looks this slice up as look_up does. */
void slice_look_up(struct exchange *exchange, struct range slice, int64_t now);

/* Returns to the URL's own key, for good. */
void slices_give_up(struct exchange *exchange);

/* Given the response to a slice's fetch, returns true if it has begun another look-up instead. */
bool slice_reject_result(struct exchange *exchange, const struct fetch_result *result, int64_t now);

/* For when the origin has shown that some stored slices of the URL are out of date. */
void slices_purge(const struct exchange *exchange);

/* slice_reader.c */

/* As reply_apply_conditions, for a reply that has taken a slice. REPLY_PENDING means that the
 * exchange has gone on to look up a better slice. */
enum range_result slice_reader_start(struct exchange *exchange);

/* These are for an exchange that has a slice reader. */
enum body_state slice_reader_peek(struct exchange *exchange, struct view *view);
const struct exchange *slice_reader_subrequest(const struct exchange *exchange);
void slice_reader_end(struct exchange *exchange);

/* compressed_lookup.c */

/* Gives the reply a compressed variant in place of its object, if the client should have one. False
 * while that is being read from disk: call again when woken. */
bool compressed_lookup(struct exchange *exchange);

/* For an origin's 304 that is passed on: gives it the ETag that the client sent. */
void compressed_relabel_304(struct exchange *exchange);

/* access_log.c */

void access_log_write(const struct exchange *exchange, bool complete);
