/* The clocks, and what each is for. They give milliseconds unless named otherwise. */
#pragma once

#include <stdatomic.h>
#include <time.h>

#include "base/duration.h"
#include "base/macros.h"

static inline int64_t clock_read_microseconds(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

/* Time since the Unix epoch. It may step either way, so use it only for times that people or other
 * machines read, and for comparing with theirs. */
static inline int64_t clock_wall(void)
{
    return clock_read_microseconds(CLOCK_REALTIME) / 1000;
}

/* Never steps back: for timeouts and durations. */
static inline int64_t clock_steady_microseconds(void)
{
    return clock_read_microseconds(CLOCK_MONOTONIC);
}

static inline int64_t clock_steady(void)
{
    return clock_steady_microseconds() / 1000;
}

/* As clock_steady, but it counts time spent suspended: for leases shared with other machines. */
static inline int64_t clock_since_boot(void)
{
    return clock_read_microseconds(CLOCK_BOOTTIME) / 1000;
}

/* Every hit reads this, so it has a cache line to itself. */
extern struct cache_clock {
    _Alignas(CACHE_LINE) _Atomic int64_t at_boot; /* microseconds */
} cache_clock;

/* For the ages of responses, and for whatever is compared with them. It starts as the wall clock,
 * and then runs as clock_since_boot does, whatever is done to the wall clock.
 * store/state/saved_clock.h carries it from one run to the next. */
static inline int64_t clock_cache_microseconds(void)
{
    return clock_read_microseconds(CLOCK_BOOTTIME) +
           atomic_load_explicit(&cache_clock.at_boot, memory_order_relaxed);
}

static inline int64_t clock_cache(void)
{
    return clock_cache_microseconds() / 1000;
}

/* Once the server has started, this must only move the clock forward. */
void clock_cache_set(int64_t microseconds);
