/* How one node's RAM is divided among its sites. */
#pragma once

#include "site/config.h"

struct site_quota {
    bool pooled;      /* it is in the shared pool, not a partition of its own */
    uint64_t minimum; /* other sites cannot evict it below this */
    uint64_t limit;
    uint64_t disk; /* its cap on the disk tier, or 0 */
};

/* The sites placed on a node: those that it serves, and those that are moving to it or from it. */
struct node_sites {
    const struct site *const *sites;
    size_t count;
    uint64_t ram;
    const char *name; /* NULL in no cluster */
};

/* False if memory ran out. */
bool node_sites_list(struct node_sites *node, const struct config *config, size_t index,
                     struct memory_pool *pool);

/* Adds an error, which shows the sum, if the shares do not fit. */
void shares_check(const struct node_sites *node, struct config_errors *errors);

/* Fills in a quota for each site, and returns the size of the shared pool. */
uint64_t shares_divide(const struct node_sites *node, struct site_quota *quotas);
