/* Divides the process's file descriptors among clients, fetches and idle connections to origins, so
 * that none of them can starve the others, the admin port or the disk tier. Likewise divides
 * max_fetches among the sites, and the memory that `ram` leaves between clients and fetches. */
#pragma once

#include <stdatomic.h>

#include "site/config.h"

/* How many clients beyond the limit each worker keeps connected, in order to send them a 503. */
#define REFUSED_PER_WORKER 64

/* What the process has to divide. */
struct process_limits {
    uint64_t descriptors; /* its limit, less a reserve for all that has no quota */
    uint64_t memory;
};

struct quotas {
    uint64_t descriptors; /* for clients, and for the origins' ends of their tunnels */
    uint64_t connections; /* max_connections, or less */
    uint64_t fetches;     /* max_fetches, or less */
    uint64_t client_memory;
    uint64_t buffers;         /* the part of that for buffering_budget.h */
    uint64_t left_by_fetches; /* descriptors, for clients and idle connections to origins */
    uint64_t most_idle;
};

/* The bytes that count towards client_memory. */
struct client_memory {
    atomic_size_t connections; /* see front/client_limits.h */
    atomic_size_t buffers;     /* see buffering_budget.h */
};

static inline size_t client_memory_used(const struct client_memory *memory)
{
    return memory->connections + memory->buffers;
}

struct process_limits process_limits_read(size_t worker_count);

struct quotas quotas_compute(struct process_limits limits, const struct config *config);

/* How many idle connections to origins may be kept: their own quota, and the descriptors that
 * clients are not using. */
uint64_t quotas_idle_limit(const struct quotas *quotas, uint64_t used_by_clients);

/* A fetch's share of max_fetches. A zeroed slot has not been taken. */
struct fetch_slot {
    atomic_size_t *node; /* the node's and the site's counts of slots in use */
    atomic_size_t *site;
    size_t size;
};

/* False if the site already has its share of `limit`. A request with a large head takes several
 * slots. */
bool fetch_slot_take(struct fetch_slot *slot, atomic_size_t *node, atomic_size_t *site,
                     uint64_t limit, size_t head_size);
void fetch_slot_release(struct fetch_slot *slot);
