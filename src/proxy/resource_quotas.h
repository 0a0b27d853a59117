/* Shares the process's file descriptors among clients, fetches and idle connections to origins, so
 * that none of them can starve the others, or the admin port and the disk tier. Shares the fetches
 * among the sites likewise, and the memory that `ram` leaves among clients and fetches. */
#pragma once

#include <stdatomic.h>

#include "http/local_response.h"
#include "site/config.h"

/* How many clients each worker keeps beyond the limit, while it tells them so. */
#define REFUSED_PER_WORKER 64

/* What the process has to share out. */
struct process_limits {
    uint64_t descriptors; /* its limit, less a reserve for all that has no quota */
    uint64_t memory;
};

struct quotas {
    uint64_t descriptors; /* for clients, and for the origins' ends of their tunnels */
    uint64_t connections; /* max_connections, or less */
    uint64_t fetches;     /* max_fetches, or less */
    uint64_t client_memory;
    uint64_t buffers;         /* the part of that for buffering.h */
    uint64_t left_by_fetches; /* descriptors, for clients and idle connections to origins */
    uint64_t most_idle;
};

/* The bytes that count towards client_memory. */
struct client_memory {
    atomic_size_t connections; /* their weights; see front/client_limits.h */
    atomic_size_t buffers;     /* see buffering.h */
};

static inline size_t client_memory_used(const struct client_memory *memory)
{
    return memory->connections + memory->buffers;
}

struct process_limits process_limits_read(size_t worker_count);

struct quotas quotas_compute(struct process_limits process_limits, const struct config *config);

/* For idle connections to origins: their own quota, and what clients leave of theirs. */
uint64_t quotas_idle_limit(const struct quotas *quotas, uint64_t used_by_clients);

/* A fetch's part of max_fetches. A zeroed one is none. */
struct fetch_slot {
    atomic_size_t *node; /* the counts that it is in */
    atomic_size_t *site;
    size_t size;
};

/* False if the site has had its share of `limit`. A request with a large head counts as several. */
bool fetch_slot_take(struct fetch_slot *fetch_slot, atomic_size_t *node, atomic_size_t *site,
                     uint64_t limit, size_t head_size);
void fetch_slot_release(struct fetch_slot *fetch_slot);
