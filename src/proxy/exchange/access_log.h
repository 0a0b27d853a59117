/* The access log's lines; docs/http.md gives the formats. */
#pragma once

#include "proxy/exchange/exchange.h"

static inline bool access_log_is_on(const struct request_context *ctx)
{
    return context_config(ctx)->server.access_log.target != LOG_TARGET_OFF;
}

void access_log_write(const struct exchange *exchange, bool complete);
