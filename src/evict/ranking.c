/* The parameters are those that Arlitt, Friedrich and Jin found best. */
#include "evict/ranking.h"

#include <float.h>
#include <math.h>

/* Above 0 and at most 1/2, so that it can break ties between whole numbers. */
static double recency(const struct ranked *ranked, uint64_t time)
{
    return 1 / (2 + (double)time_since(&ranked->evict, time));
}

/* For a `worth` that is no whole number, breaks ties by recency. */
static double nudged(double worth, const struct ranked *ranked, const struct evict_entry *entry)
{
    return worth * (1 + FLT_EPSILON * recency(ranked, LOAD(entry->last_request)));
}

static double size_of(const struct evict_entry *entry)
{
    return (double)MAX(entry->size, 1);
}

static double mark_of(const struct evict_entry *entry)
{
    return LOAD(entry->mark);
}

/* lru */

static double all_equal(const struct evict_entry *entry UNUSED)
{
    return 0;
}

static double lru_worth(const struct ranked *ranked, const struct evict_entry *entry)
{
    return recency(ranked, LOAD(entry->last_request));
}

/* lfu-classic */

static double hits_of(const struct evict_entry *entry)
{
    return LOAD(entry->hits);
}

static double classic_worth(const struct ranked *ranked, const struct evict_entry *entry)
{
    return hits_of(entry) + lru_worth(ranked, entry);
}

/* lfu-aging: the mark is log2(count) + level. */

#define AGING_COUNT_LIMIT 8192

static double aging_worth(const struct ranked *ranked, const struct evict_entry *entry)
{
    return nudged(exp2(mark_of(entry) - LOAD(ranked->level)), ranked, entry);
}

static void aging_requested(const struct ranked *ranked, struct evict_entry *entry,
                            uint64_t previous UNUSED)
{
    double level = LOAD(ranked->level);
    double count = LOAD(entry->hits) ? exp2(mark_of(entry) - level) + 1 : 1;
    STORE(entry->mark, level + log2(MIN(count, AGING_COUNT_LIMIT)));
}

/* slru: the mark is the time of the last demotion. */

static bool slru_is_protected(const struct evict_entry *entry)
{
    return LOAD(entry->hits) > 0 && (double)LOAD(entry->last_request) > mark_of(entry);
}

static double slru_value(const struct evict_entry *entry)
{
    return fmax((double)LOAD(entry->last_request), mark_of(entry));
}

static double slru_worth(const struct ranked *ranked, const struct evict_entry *entry)
{
    return slru_is_protected(entry) + recency(ranked, (uint64_t)slru_value(entry));
}

static void slru_demote(const struct ranked *ranked, struct evict_entry *entry)
{
    STORE(entry->mark, fmax((double)ranked->evict.now, (double)LOAD(entry->last_request)));
}

/* lru-k, with K = 2: the mark is the time of the request before last, or 0. */

static void lru_k_requested(const struct ranked *ranked UNUSED, struct evict_entry *entry,
                            uint64_t previous)
{
    STORE(entry->mark, (double)previous);
}

static double lru_k_worth(const struct ranked *ranked, const struct evict_entry *entry)
{
    uint64_t previous = (uint64_t)mark_of(entry);
    return previous ? 1 + recency(ranked, previous) : lru_worth(ranked, entry);
}

/* size */

static double smallness(const struct evict_entry *entry)
{
    return 1 / size_of(entry);
}

static double size_worth(const struct ranked *ranked, const struct evict_entry *entry)
{
    return nudged(smallness(entry), ranked, entry);
}

/* GreedyDual-Size: the mark is the level at the last request, and the value adds cost / size. */

#define PACKET_SIZE 536

static void gds_requested(const struct ranked *ranked, struct evict_entry *entry,
                          uint64_t previous UNUSED)
{
    STORE(entry->mark, LOAD(ranked->level));
}

static double gds_hits_value(const struct evict_entry *entry)
{
    return mark_of(entry) + 1 / size_of(entry);
}

/* Cao and Irani's cost in packets: the request, the reply, and the data. */
static double gds_bytes_value(const struct evict_entry *entry)
{
    return mark_of(entry) + (2 + size_of(entry) / PACKET_SIZE) / size_of(entry);
}

static double gds_worth(const struct ranked *ranked, const struct evict_entry *entry)
{
    /* A resident that a filter protects can fall below the level. */
    double credit = fmax(ranked->ranking->value(entry) - LOAD(ranked->level), FLT_MIN);
    return nudged(credit, ranked, entry);
}

/* kernel: Dolgikh and Sukhov's objects requested at least twice, which get a third of the bytes. */

static bool is_in_kernel(const struct evict_entry *entry)
{
    return LOAD(entry->hits) > 0;
}

const struct ranking *ranking_of(enum evict_policy policy)
{
    static const struct ranking rankings[EVICT_POLICY_COUNT] = {
        [EVICT_LRU] = {.value = all_equal, .worth = lru_worth},
        [EVICT_LFU_CLASSIC] = {.value = hits_of, .worth = classic_worth},
        [EVICT_LFU_AGING] = {.value = mark_of,
                             .worth = aging_worth,
                             .requested = aging_requested,
                             .halves = true},
        [EVICT_SLRU] = {.value = slru_value,
                        .worth = slru_worth,
                        .is_upper = slru_is_protected,
                        .upper_share = 0.6,
                        .demote = slru_demote},
        [EVICT_LRU_K] = {.value = mark_of, .worth = lru_k_worth, .requested = lru_k_requested},
        [EVICT_SIZE] = {.value = smallness, .worth = size_worth},
        [EVICT_GDS_HITS] = {.value = gds_hits_value,
                            .worth = gds_worth,
                            .requested = gds_requested,
                            .inflates = true},
        [EVICT_GDS_BYTES] = {.value = gds_bytes_value,
                             .worth = gds_worth,
                             .requested = gds_requested,
                             .inflates = true},
        [EVICT_KERNEL] = {.value = hits_of,
                          .worth = classic_worth,
                          .is_upper = is_in_kernel,
                          .upper_share = 1.0 / 3,
                          .recalls_count = true},
    };
    return &rankings[policy];
}
