/* One site's memory, counted against its RAM limit. Memory is charged before it is allocated and
 * refunded when it is freed, so an evicted object that a slow client is reading still counts. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stddef.h>

struct account {
    atomic_size_t used;
    pthread_mutex_t lock; /* keeps `used` and its part of `*total` equal */
    atomic_size_t *total; /* of the site's partition */
};

void account_charge(struct account *account, size_t bytes);
void account_refund(struct account *account, size_t bytes);

/* Counts the account towards another total. */
void account_move(struct account *account, atomic_size_t *total);

/* What malloc takes from the heap for a block of `size` bytes. */
static inline size_t heap_footprint(size_t size)
{
    return (size + sizeof(size_t) + 15) & ~(size_t)15;
}
