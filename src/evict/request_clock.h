/* A policy's time: the number of requests it has seen.
 *
 * Each thread counts its hits privately and reports them in batches, so that threads seldom write
 * to the line they share. A thread's readings include its own unreported hits: on one thread the
 * clock is exact, and across threads it is off by less than a batch for each. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

struct request_clock {
    _Atomic uint64_t reported;
    _Atomic uint8_t batch;
    uint16_t slot; /* which of each thread's private counts is this clock's */
};

void request_clock_init(struct request_clock *clock);

/* Counts requests and returns the time of the last, which is never 0. */
uint64_t request_clock_advance(struct request_clock *clock, uint32_t count);

uint64_t request_clock_read(const struct request_clock *clock);

/* Reports this thread's count now, and sets a batch too small to blur the order of `residents`. */
void request_clock_report(struct request_clock *clock, size_t residents);
