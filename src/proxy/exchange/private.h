/* The steps of an exchange, which call each other. Private to this folder. */
#pragma once

#include "proxy/exchange/exchange.h"

/* One wait to learn that a key varies, and one for the right variant. That may come in a coding
 * which only its leader accepts, and so there is a third. */
#define WAIT_LIMIT 3

/* Whether stored copies may be used on their own word. */
static inline bool purge_lease_is_valid(const struct exchange *exchange)
{
    return purge_bus_is_up_to_date(&context_proxy(&exchange->ctx)->purge_bus);
}

/* Once `delay` has passed, the exchange is woken with `timed_out` set. */
void set_exchange_timer(struct exchange *exchange, int64_t delay);

/* Before any wait that the request could avoid by asking the origin for itself. They all share
 * one coalesce_timeout. */
static inline void limit_waiting(struct exchange *exchange)
{
    if (!exchange->has_timer)
        set_exchange_timer(exchange, exchange->ctx.route->policy->coalesce_timeout);
}

void leave_fetch(struct exchange *exchange);

/* Starts the fetch, of `fetch_kind`, for a request that the cache cannot answer. */
void pass_to_origin(struct exchange *exchange);

/* Uploading, in upload.c. */

bool upload_open(struct exchange *exchange);
/* False if there is no body, or it is to stream. Otherwise pass_to_origin is called later. */
bool upload_start_buffering(struct exchange *exchange);
void upload_stop_buffering(struct exchange *exchange);

/* Looking up, in lookup.c. */

/* Leaves the exchange replying, loading or waiting. Call again when its load is done. */
void look_up(struct exchange *exchange, int64_t now);
/* Starts a fetch from the exchange's request, and waits for it. `shard` is as for fetch_start.
 * False if memory ran out. */
bool start_fetch_locked(struct exchange *exchange, enum fetch_kind kind,
                        struct inflight_shard *shard);
/* The same with no board locked, for a fetch that may be stored. */
bool start_fetch(struct exchange *exchange, enum fetch_kind kind);
/* Each lets go of what the last look found. */
void release_cached(struct exchange *exchange);
void release_load(struct exchange *exchange);

/* Waiting, in fetch_wait.c. */

/* Whether the copy that the last look found may stand in for the origin's answer. */
bool stale_covers(const struct exchange *exchange, enum stale_condition condition, int64_t now);
/* Replies with the outcome or a stale copy, or else looks again. */
void take_fetch_result(struct exchange *exchange, const struct fetch_result *result);
/* Leaves another request's fetch, and looks again. */
void stop_waiting(struct exchange *exchange, int64_t now);
/* For a reply that a shared stream has left behind: asks the origin again, and goes on from where
 * it was if the second outcome has the same bytes. */
void start_resuming(struct exchange *exchange);
void take_resumed_result(struct exchange *exchange, const struct fetch_result *result);

/* Replying, in exchange.c. */

/* With the copy that the last look found. */
void reply_from_store(struct exchange *exchange, enum result result, const char *detail,
                      int64_t now);
void reply_locally(struct exchange *exchange, const struct local_response *error);
/* The rest are for a reply that has taken its object. */
void append_age(struct exchange *exchange, int64_t now);
/* May leave the exchange shaping, or waiting for another fetch. */
void prepare_reply(struct exchange *exchange);
/* Completes the head of a reply that has its shape, and counts the request. */
void finish_headers(struct exchange *exchange);
