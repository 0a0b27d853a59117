#include "proxy/quota.h"

#include <sys/resource.h>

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

const struct fault too_many_fetches = {503, "too-many-fetches",
                                       "The site has its share of max_fetches under way."};

uint64_t quota_usable_descriptors(size_t worker_count)
{
    struct rlimit limit = {.rlim_cur = RLIM_INFINITY};
    getrlimit(RLIMIT_NOFILE, &limit);
    uint64_t all = MIN(limit.rlim_cur, (rlim_t)INT32_MAX);
    return all - MIN(all / 2, RESERVED_DESCRIPTORS + RESERVED_FOR_EACH_WORKER * worker_count);
}

struct quotas quotas_of(uint64_t usable_descriptors, const struct server_settings *settings)
{
    struct quotas quotas = {.fetches = MIN(settings->max_fetches, usable_descriptors / 4)};
    quotas.descriptors = usable_descriptors - quotas.fetches - usable_descriptors / 8;
    quotas.connections = MIN(settings->max_connections, quotas.descriptors);
    return quotas;
}

uint64_t quota_for_idle(uint64_t usable_descriptors, const struct server_settings *settings,
                        uint64_t used_by_clients)
{
    struct quotas quotas = quotas_of(usable_descriptors, settings);
    return MIN(usable_descriptors - quotas.fetches - MIN(used_by_clients, quotas.descriptors),
               IDLE_PER_FETCH * settings->max_fetches);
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
