/* Limits the memory of a node's warming jobs. A site may use as much of the budget as is still
 * free, so one site alone gets half, and several converge on equal shares. Main thread only. */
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
    LIST_HEAD(, site_budget) sites;
};

/* One job's part of the budget. */
struct budget_share {
    struct site_budget *site;
    size_t used;
};

/* Opening is false if memory ran out. Closing gives back all that the job still has, and is
 * harmless after a failure to open. */
bool budget_share_open(struct budget_share *share, struct warming_budget *budget,
                       uint64_t tenant_seed);
void budget_share_close(struct budget_share *share);

/* False if there is no room. */
bool budget_share_take(struct budget_share *share, size_t size);
void budget_share_give_back(struct budget_share *share, size_t size);
