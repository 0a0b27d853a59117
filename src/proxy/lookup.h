/* The first part of an exchange's life: RAM, then the disk, then a fetch that it joins or leads.
 * Private to this folder. */
#pragma once

#include "proxy/exchange.h"

/* One wait to learn that a key varies, and one for the right variant. */
#define WAIT_LIMIT 2

/* Leaves the exchange replying, loading or waiting. Call again when its load is done. */
void look_up(struct exchange *exchange, int64_t now);

/* Starts a fetch from the exchange's request, and waits for it. False if memory ran out. */
bool lead(struct exchange *exchange, enum fetch_kind kind, struct board *board);

/* Whether stored copies may be used on their own word. */
static inline bool trusts_store(const struct exchange *exchange)
{
    return herald_is_sure(&errand_proxy(&exchange->errand)->herald);
}

/* Lets go of what the last look found. */
void forget_stale(struct exchange *exchange);
void forget_load(struct exchange *exchange);

/* From exchange.c. The first replies with the copy that the last look found. */
void reply_from_store(struct exchange *exchange, enum result result, const char *detail,
                      int64_t now);
void reply_with_fault(struct exchange *exchange, const struct fault *fault);
