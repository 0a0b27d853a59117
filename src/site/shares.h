/* How one node's RAM is divided among its sites. */
#pragma once

#include "site/config.h"
#include "site/ini/errors.h"

struct site_quota {
    bool pooled;      /* it shares the pool; otherwise it has a partition of its own */
    uint64_t minimum; /* that other sites cannot evict it below */
    uint64_t limit;
    uint64_t disk; /* its cap on the disk tier, or 0 */
};

/* The sites that a node holds: those that it serves, and those that are moving to it or from it. */
struct node_sites {
    const struct site *const *sites;
    size_t count;
    uint64_t ram;
    const char *node; /* NULL in no cluster */
};

/* False if memory ran out. */
bool node_sites_list(struct node_sites *node_sites, const struct config *config, size_t node,
                     struct memory_pool *pool);

/* Adds a fault, with the arithmetic, if the shares do not add up. */
void shares_check(const struct node_sites *node_sites, struct config_errors *errors);

/* Fills in an allotment for each site, and returns the size of the pool. */
uint64_t shares_divide(const struct node_sites *node_sites, struct site_quota *quotas);
