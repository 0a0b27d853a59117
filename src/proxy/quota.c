#include "proxy/quota.h"

#include <sys/resource.h>

#include "base/machine.h"

/* The admin port's 256 clients, and files, threads, lookups, health checks and other nodes. */
#define RESERVED_DESCRIPTORS 384
#define RESERVED_FOR_EACH_WORKER (REFUSED_PER_WORKER + 16)

/* A site may have this many times the seats that are still free. So one alone gets seven eighths,
 * and however many sites are stuck, they come to equal shares and leave some over (Choudhury and
 * Hahne, "Dynamic queue length thresholds for shared-memory packet switches"). */
#define GREED 7

/* A fetch and libcurl keep four copies of the request's head between them. */
#define HEAD_BYTES_PER_SEAT (8 * KIB)

/* Idle connections take memory too, so plenty of descriptors must not mean no limit. */
#define IDLE_PER_FETCH 2

/* By default clients get half of the memory that `ram` leaves, and fetches a quarter. */
#define FETCH_MEMORY (128 * KIB)
#define LEAST_CLIENT_MEMORY (512 * MIB)
#define FEWEST_FETCHES 10000

const struct fault too_many_fetches = {503, "too-many-fetches",
                                       "The site has its share of max_fetches under way."};

struct means means_measure(size_t worker_count)
{
    struct rlimit limit = {.rlim_cur = RLIM_INFINITY};
    getrlimit(RLIMIT_NOFILE, &limit);
    uint64_t all = MIN(limit.rlim_cur, (rlim_t)INT32_MAX);
    uint64_t reserve = RESERVED_DESCRIPTORS + RESERVED_FOR_EACH_WORKER * worker_count;
    return (struct means){all - MIN(all / 2, reserve), machine_memory()};
}

struct quotas quotas_of(struct means means, const struct config *config)
{
    const struct server_settings *settings = &config->server;
    uint64_t spare = means.memory - MIN(means.memory, config->cache.ram);
    uint64_t max_fetches = settings->max_fetches > 0
                               ? settings->max_fetches
                               : MAX(spare / 4 / FETCH_MEMORY, FEWEST_FETCHES);
    struct quotas quotas = {
        .fetches = MIN(max_fetches, means.descriptors / 4),
        .client_memory = settings->client_memory > 0 ? settings->client_memory
                                                     : MAX(spare / 2, LEAST_CLIENT_MEMORY),
        .most_idle = IDLE_PER_FETCH * max_fetches,
    };
    quotas.buffers = quotas.client_memory / 8;
    quotas.left_by_fetches = means.descriptors - quotas.fetches;
    quotas.descriptors = quotas.left_by_fetches - means.descriptors / 8;
    quotas.connections = MIN(settings->max_connections, quotas.descriptors);
    return quotas;
}

uint64_t quota_for_idle(const struct quotas *quotas, uint64_t used_by_clients)
{
    return MIN(quotas->left_by_fetches - MIN(used_by_clients, quotas->descriptors),
               quotas->most_idle);
}

bool seat_take(struct seat *seat, atomic_size_t *node, atomic_size_t *site, uint64_t limit,
               size_t head_size)
{
    size_t size = MIN(1 + head_size / HEAD_BYTES_PER_SEAT, limit);
    size_t taken = *node;
    do {
        if (taken + size > limit || *site >= GREED * (limit - taken))
            return false;
    } while (!atomic_compare_exchange_weak(node, &taken, taken + size));
    *site += size;
    *seat = (struct seat){node, site, size};
    return true;
}

void seat_leave(struct seat *seat)
{
    if (seat->size == 0)
        return;
    *seat->site -= seat->size;
    *seat->node -= seat->size;
    seat->size = 0;
}
