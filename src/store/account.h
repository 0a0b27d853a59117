/* Memory counted against a RAM limit. It is charged before it is allocated and refunded when it is
 * freed, so an evicted object that a slow client still reads goes on counting. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>

struct account {
    atomic_size_t used;
};

static inline void account_charge(struct account *account, size_t bytes)
{
    account->used += bytes;
}

static inline void account_refund(struct account *account, size_t bytes)
{
    account->used -= bytes;
}

/* What malloc takes from the heap for a block of `size` bytes. */
static inline size_t heap_footprint(size_t size)
{
    return (size + sizeof(size_t) + 15) & ~(size_t)15;
}
