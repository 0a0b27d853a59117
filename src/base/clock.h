/* The clocks. */
#pragma once

#include <time.h>

#include "base/duration.h"

static inline int64_t clock_read_microseconds(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

/* Since the Unix epoch: for ages and dates, which must mean the same after a restart. */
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

/* As clock_steady, but it counts time spent suspended: for promises to other machines. */
static inline int64_t clock_since_boot(void)
{
    return clock_read_microseconds(CLOCK_BOOTTIME) / 1000;
}
