#include "store/purges/stamp.h"

#include <stdatomic.h>

#include "base/clock.h"
#include "base/macros.h"

static _Atomic int64_t latest;

static int64_t advance(int64_t at_least, int64_t step)
{
    int64_t last = latest;
    while (!atomic_compare_exchange_weak(&latest, &last, MAX(at_least, last + step)))
        continue;
    return MAX(at_least, last + step);
}

int64_t stamp_now(void)
{
    return advance(clock_cache_microseconds(), 1);
}

void stamp_observe(int64_t stamp)
{
    advance(stamp, 0);
    if (stamp > clock_cache_microseconds())
        clock_cache_set(stamp);
}
