/* A time before which something is not to be done: a repeated log line, a retry, a costly pass.
 * A zeroed holdoff is not active. Any thread may use one, and durations are on the steady clock. */
#pragma once

#include <stdbool.h>

#include "base/clock.h"

struct holdoff {
    _Atomic int64_t until;
};

static inline bool holdoff_is_active(const struct holdoff *holdoff)
{
    return clock_steady() < holdoff->until;
}

/* Makes it active for `duration` from now, however long it had left. Returns whether it was. */
static inline bool holdoff_set(struct holdoff *holdoff, int64_t duration)
{
    int64_t now = clock_steady();
    return now < atomic_exchange(&holdoff->until, now + duration);
}

/* For what is done at most once in each `interval`. If the holdoff is not active, sets it and
 * returns true. Of several threads that try at once, only one succeeds. */
static inline bool holdoff_try(struct holdoff *holdoff, int64_t interval)
{
    int64_t now = clock_steady();
    int64_t until = holdoff->until;
    return now >= until && atomic_compare_exchange_strong(&holdoff->until, &until, now + interval);
}
