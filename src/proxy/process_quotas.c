#include "proxy/process_quotas.h"

#include <sys/resource.h>

#include "base/assert.h"
#include "base/machine_memory.h"

/* Kept for the admin port's 256 clients, and for files, threads, name lookups, health checks and
 * other nodes. */
#define RESERVED_DESCRIPTORS 384
#define RESERVED_FOR_EACH_WORKER (REFUSED_PER_WORKER + 16)

/* A site may use this many times the slots that are still free. So one site alone gets seven
 * eighths, and any number of stuck sites converge on equal shares and leave some over (Choudhury
 * and Hahne, "Dynamic queue length thresholds for shared-memory packet switches"). */
#define SITE_SHARE_FACTOR 7

/* A fetch and libcurl keep four copies of the request's head between them. */
#define HEAD_BYTES_PER_SLOT (8 * KIB)

/* Idle connections take memory too, so they are limited even when descriptors are plentiful. */
#define IDLE_PER_FETCH 2

/* By default clients get half of the memory that `ram` leaves, and fetches a quarter. */
#define FETCH_MEMORY (128 * KIB)
#define LEAST_CLIENT_MEMORY (512 * MIB)
#define FEWEST_FETCHES 10000

struct process_limits process_limits_read(size_t worker_count)
{
    struct rlimit limit = {.rlim_cur = RLIM_INFINITY};
    getrlimit(RLIMIT_NOFILE, &limit);
    uint64_t all = MIN(limit.rlim_cur, (rlim_t)INT32_MAX);
    uint64_t reserve = RESERVED_DESCRIPTORS + RESERVED_FOR_EACH_WORKER * worker_count;
    return (struct process_limits){all - MIN(all / 2, reserve), machine_memory()};
}

struct quotas quotas_compute(struct process_limits limits, const struct config *config)
{
    const struct server_settings *settings = &config->server;
    uint64_t spare = limits.memory - MIN(limits.memory, config->cache.ram);
    uint64_t max_fetches = settings->max_fetches > 0
                               ? settings->max_fetches
                               : MAX(spare / 4 / FETCH_MEMORY, FEWEST_FETCHES);
    struct quotas quotas = {
        .fetches = MIN(max_fetches, limits.descriptors / 4),
        .client_memory = settings->client_memory > 0 ? settings->client_memory
                                                     : MAX(spare / 2, LEAST_CLIENT_MEMORY),
        .most_idle = IDLE_PER_FETCH * max_fetches,
    };
    quotas.buffers = quotas.client_memory / 8;
    quotas.left_by_fetches = limits.descriptors - quotas.fetches;
    quotas.descriptors = quotas.left_by_fetches - limits.descriptors / 8;
    quotas.connections = MIN(settings->max_connections, quotas.descriptors);
    return quotas;
}

uint64_t quotas_idle_limit(const struct quotas *quotas, uint64_t used_by_clients)
{
    return MIN(quotas->left_by_fetches - MIN(used_by_clients, quotas->descriptors),
               quotas->most_idle);
}

bool fetch_slot_take(struct fetch_slot *slot, atomic_size_t *node, atomic_size_t *site,
                     uint64_t limit, size_t head_size)
{
    ASSERT(slot->size == 0);
    size_t size = MIN(1 + head_size / HEAD_BYTES_PER_SLOT, limit);
    size_t taken = *node;
    do {
        if (taken + size > limit || *site >= SITE_SHARE_FACTOR * (limit - taken))
            return false;
    } while (!atomic_compare_exchange_weak(node, &taken, taken + size));
    *site += size;
    *slot = (struct fetch_slot){node, site, size};
    return true;
}

void fetch_slot_release(struct fetch_slot *slot)
{
    if (slot->size == 0)
        return;
    ASSERT(*slot->site >= slot->size && *slot->node >= slot->size);
    *slot->site -= slot->size;
    *slot->node -= slot->size;
    slot->size = 0;
}
