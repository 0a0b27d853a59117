/* A limit on how often something is done that can be left undone. A zeroed ration is ready. */
#pragma once

#include <stdbool.h>

#include "base/clock.h"

struct ration {
    int64_t until;
    unsigned left;
};

static inline bool ration_take(struct ration *ration, unsigned per_second)
{
    int64_t now = clock_steady();
    if (now >= ration->until)
        *ration = (struct ration){now + SECOND, per_second};
    if (ration->left == 0)
        return false;
    ration->left--;
    return true;
}
