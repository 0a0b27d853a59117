/* The memory of a node's warming jobs. A site may have as much of it as is still free, so one alone
 * gets half, and many that fill it together come to equal shares. Main thread only. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/queue.h>

#include "base/macros.h"

#define WARMING_BUDGET (64 * MIB)
#define WARMING_LARGEST_SHARE (WARMING_BUDGET / 2)

/* A zeroed one is ready. */
struct warming_budget {
    size_t used;
    LIST_HEAD(, site_allowance) sites;
};

/* What one job has of it. */
struct allowance {
    struct site_allowance *site;
    size_t used;
};

/* False if memory ran out. Closing gives back all that is left, and is harmless after a failure. */
bool allowance_open(struct allowance *allowance, struct warming_budget *budget,
                    uint64_t tenant_seed);
void allowance_close(struct allowance *allowance);

/* False if there is no room. */
bool allowance_take(struct allowance *allowance, size_t size);
void allowance_give_back(struct allowance *allowance, size_t size);
