/* A limit on how often something is done that can be left undone. A zeroed ration is ready. */
#pragma once

#include <stdbool.h>

#include "base/clock.h"

struct rate_limit {
    int64_t until;
    unsigned left;
};

static inline bool rate_limit_allow(struct rate_limit *limit, unsigned per_second)
{
    int64_t now = clock_steady();
    if (now >= limit->until)
        *limit = (struct rate_limit){now + SECOND, per_second};
    if (limit->left == 0)
        return false;
    limit->left--;
    return true;
}
