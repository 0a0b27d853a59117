/* The request's body. A small one is taken whole before the origin is asked, so that a slow client
 * occupies none of the origin's workers and the origin is told a length. Any other streams. */
#include "base/assert.h"
#include "proxy/buffering_budget.h"
#include "proxy/exchange/private.h"
#include "proxy/request/checks.h"

/* A client that pauses in a body of unknown length may be waiting for the origin's answer. */
#define LONGEST_PAUSE SECOND

bool upload_open(struct exchange *exchange)
{
    /* The body is not told the declared length, so that its chunks grow with what really comes. */
    exchange->upload = body_create(exchange->wake);
    if (exchange->upload)
        body_stream(exchange->upload);
    return exchange->upload != NULL;
}

static void time_pause(struct exchange *exchange)
{
    if (exchange->ctx.request.body_length == LENGTH_UNKNOWN)
        set_exchange_timer(exchange, LONGEST_PAUSE);
}

bool upload_start_buffering(struct exchange *exchange)
{
    uint64_t limit = exchange->ctx.route->policy->request_buffer;
    if (!exchange->upload || limit == 0 || exchange->ctx.request.body_length > (int64_t)limit)
        return false;
    exchange->state = EXCHANGE_BUFFERING;
    body_attach(exchange->upload, &exchange->upload_reader, exchange->wake);
    time_pause(exchange);
    return true;
}

void upload_stop_buffering(struct exchange *exchange)
{
    ASSERT(exchange->state == EXCHANGE_BUFFERING);
    pass_upstream(exchange);
    body_detach(&exchange->upload_reader);
}

static bool fits_buffer(struct exchange *exchange)
{
    uint64_t limit = exchange->ctx.route->policy->request_buffer;
    return exchange->uploaded <= limit &&
           buffering_make_room(exchange->ctx.worker, exchange->upload, limit);
}

bool exchange_owes_continue(const struct exchange *exchange)
{
    const struct request *request = &exchange->ctx.request;
    return exchange->upload && request->version > 10 && fields_have(&request->fields, FIELD_EXPECT);
}

bool exchange_upload_is_backed_up(struct exchange *exchange)
{
    return exchange->upload && body_is_backed_up(exchange->upload);
}

void exchange_upload(struct exchange *exchange, struct span bytes)
{
    if (!exchange->upload || bytes.length == 0)
        return;
    exchange->uploaded += bytes.length;
    if (body_is_too_large(exchange->ctx.route->site, exchange->uploaded))
        exchange_fail(exchange, BODY_TOO_LARGE);
    else if (!body_append(exchange->upload, bytes))
        exchange_fail(exchange, OUT_OF_MEMORY);
    else if (exchange->state == EXCHANGE_BUFFERING && fits_buffer(exchange))
        time_pause(exchange);
    else if (exchange->state == EXCHANGE_BUFFERING)
        upload_stop_buffering(exchange);
}

void exchange_end_upload(struct exchange *exchange, enum body_state state)
{
    if (!exchange->upload)
        return;
    body_end(exchange->upload, state);
    if (exchange->state == EXCHANGE_BUFFERING && state == BODY_WHOLE)
        upload_stop_buffering(exchange);
    body_detach(&exchange->upload_reader);
    body_release(exchange->upload);
    exchange->upload = NULL;
}
