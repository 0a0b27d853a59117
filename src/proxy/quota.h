/* Shares the process's file descriptors among clients, fetches and idle connections to origins, so
 * that none of them can starve the others, or the admin port and the disk tier. Shares the fetches
 * among the sites likewise. */
#pragma once

#include <stdatomic.h>

#include "http/fault.h"
#include "site/config.h"

/* How many clients each worker keeps beyond the limit, while it tells them so. */
#define REFUSED_PER_WORKER 64

struct quotas {
    uint64_t descriptors; /* for clients, and for the origins' ends of their tunnels */
    uint64_t connections; /* max_connections, or less */
    uint64_t fetches;     /* max_fetches, or less */
};

/* The process's limit, less a reserve for all that has no quota. */
uint64_t quota_usable_descriptors(size_t worker_count);

struct quotas quotas_of(uint64_t usable_descriptors, const struct server_settings *settings);

/* For idle connections to origins: their own quota, and what clients leave of theirs. */
uint64_t quota_for_idle(uint64_t usable_descriptors, const struct server_settings *settings,
                        uint64_t used_by_clients);

/* A fetch's part of max_fetches. A zeroed one is none. */
struct seat {
    atomic_size_t *node; /* the counts that it is in */
    atomic_size_t *site;
    size_t size;
};

extern const struct fault too_many_fetches;

/* False if the site has had its share of `limit`. A request with a large head counts as several. */
bool seat_take(struct seat *seat, atomic_size_t *node, atomic_size_t *site, uint64_t limit,
               size_t head_size);
void seat_leave(struct seat *seat);
