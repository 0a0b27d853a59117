#include "site/counters.h"

#include <stdlib.h>

#include "base/aligned.h"
#include "base/assert.h"

#define DESCRIBE(id, name, help) {name, help},
const struct metric_description counter_descriptions[] = {COUNTERS(DESCRIBE)};
const struct metric_description histogram_descriptions[] = {HISTOGRAMS(DESCRIBE)};

const char *const miss_kind_names[] = {
    [MISS_OTHER] = "other",
    [MISS_COLD] = "cold",
    [MISS_CAPACITY] = "capacity",
    [MISS_CONSISTENCY] = "consistency",
};

const int64_t latency_bounds[] = {10,    50,    100,    250,    1000,   2500,    5000,    10000,
                                  25000, 50000, 100000, 250000, 500000, 1000000, 2500000, 10000000};

struct counters {
    size_t worker_count;
    struct counts *_Atomic blocks[];
};

void latencies_add(struct latencies *latencies, int64_t microseconds)
{
    size_t bucket = 0;
    while (bucket < LATENCY_BOUND_COUNT && microseconds > latency_bounds[bucket])
        bucket++;
    tally_add(&latencies->buckets[bucket], 1);
    tally_add(&latencies->microseconds, (uint64_t)microseconds);
}

struct counters *counters_create(size_t worker_count)
{
    struct counters *counters = calloc(1, sizeof *counters + worker_count * sizeof(void *));
    if (counters)
        counters->worker_count = worker_count;
    return counters;
}

void counters_destroy(struct counters *counters)
{
    for (size_t i = 0; counters && i < counters->worker_count; i++)
        free(counters->blocks[i]);
    free(counters);
}

struct counts *counters_of_worker(struct counters *counters, size_t worker)
{
    static struct counts uncounted; /* for when memory has run out */
    DEBUG_ASSERT(worker < counters->worker_count);
    struct counts *block = counters->blocks[worker];
    if (block)
        return block;
    block = alloc_cache_aligned(sizeof *block);
    if (!block)
        return &uncounted;
    counters->blocks[worker] = block;
    return block;
}

void counters_sum(const struct counters *counters, struct counts *sum)
{
    for (size_t i = 0; i < counters->worker_count; i++) {
        const tally *block = (const tally *)counters->blocks[i];
        for (size_t j = 0; block && j < sizeof *sum / sizeof(tally); j++)
            tally_add((tally *)sum + j, block[j]);
    }
}
