#include "base/clock.h"

struct cache_clock cache_clock;

void clock_cache_set(int64_t microseconds)
{
    cache_clock.at_boot = microseconds - clock_read_microseconds(CLOCK_BOOTTIME);
}

/* Runs before main, so that readers need not check whether the clock has been set. */
__attribute__((constructor)) static void start_at_wall_clock(void)
{
    clock_cache_set(clock_read_microseconds(CLOCK_REALTIME));
}
