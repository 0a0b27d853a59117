/* The access log's lines; docs/http.md gives the formats. */
#pragma once

#include "proxy/exchange/exchange.h"

/* Points the spool at the destination, opening it afresh. Otherwise says why in `errors`. */
bool access_log_open(struct spool *spool, const struct log_destination *destination,
                     struct buffer *errors);

static inline bool access_log_is_on(const struct request_context *ctx)
{
    return context_config(ctx)->server.access_log.target != LOG_TARGET_OFF;
}

void access_log_write(const struct exchange *exchange, bool complete);
