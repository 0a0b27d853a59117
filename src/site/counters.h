/* What each site counts, declared once: the statistics and the metrics come from these tables.
 * Each worker writes its own block, and the blocks are summed when read. */
#pragma once

#include <stdatomic.h>

#include "rules/storable.h"

/* X(ID, name, help) */
#define COUNTERS(X)                                                                                \
    X(REQUESTS, "requests", "Requests answered")                                                   \
    X(RAM_HITS, "ram_hits", "Requests answered from RAM without waiting for the origin")           \
    X(DISK_HITS, "disk_hits", "Requests answered from disk without waiting for the origin")        \
    X(MISSES, "misses", "Requests that waited for the origin")                                     \
    X(STALE, "stale", "Requests answered with a stale copy")                                       \
    X(REVALIDATED, "revalidated", "Requests answered with a copy that the origin confirmed")       \
    X(COLLAPSED, "collapsed", "Requests answered from another request's fetch")                    \
    X(PASSES, "passes", "Requests sent to the origin without asking the cache")                    \
    X(ERRORS, "errors", "Requests answered with an error of Larder's own")                         \
    X(COMPRESSIONS, "compressions", "Stored responses handed over to be compressed")               \
    X(SENT_BYTES, "sent_bytes", "Body bytes sent to clients")                                      \
    X(ORIGIN_REQUESTS, "origin_requests", "Requests sent to the origin")                           \
    X(ORIGIN_FAILURES, "origin_failures", "Requests to the origin that got no whole response")     \
    X(ORIGIN_BYTES, "origin_bytes", "Body bytes received from the origin")                         \
    X(PARENT_REQUESTS, "parent_requests", "Requests sent to a parent")                             \
    X(PARENT_FAILURES, "parent_failures",                                                          \
      "Requests that a parent refused or did not answer whole")                                    \
    X(PARENT_BYTES, "parent_bytes", "Body bytes received from parents")                            \
    X(FORWARDED, "forwarded", "Requests answered by another node")                                 \
    X(NODE_REQUESTS, "node_requests", "Requests forwarded to a node, or put to a move's old node") \
    X(NODE_FAILURES, "node_failures", "Requests that a node refused or did not answer whole")      \
    X(NODE_BYTES, "node_bytes", "Body bytes received in answer to those")                          \
    X(RETRIES, "retries", "Requests sent to an origin or a parent after another had failed")

#define HISTOGRAMS(X)                                                             \
    X(HIT, "hit", "Time from a request's header to its response's, for hits")     \
    X(MISS, "miss", "Time from a request's header to its response's, for misses") \
    X(ORIGIN, "origin", "Time from asking the origin to its response's header")

enum counter {
#define X(id, name, help) COUNTER_##id,
    COUNTERS(X)
#undef X
    COUNTER_COUNT
};

enum histogram {
#define X(id, name, help) HISTOGRAM_##id,
    HISTOGRAMS(X)
#undef X
    HISTOGRAM_COUNT
};

/* After Arlitt, Friedrich and Jin. */
enum miss_kind {
    MISS_OTHER,       /* the request or the response was not cacheable */
    MISS_COLD,        /* not seen before, as far as the replacement policy remembers */
    MISS_CAPACITY,    /* evicted or refused for lack of room */
    MISS_CONSISTENCY, /* stale, invalidated or purged */
    MISS_KIND_COUNT
};

struct metric_description {
    const char *name;
    const char *help;
};

extern const struct metric_description counter_descriptions[COUNTER_COUNT];
extern const struct metric_description histogram_descriptions[HISTOGRAM_COUNT];
extern const char *const miss_kind_names[MISS_KIND_COUNT];

/* Each bucket's upper bound in microseconds. One more bucket takes the rest. */
#define LATENCY_BOUND_COUNT 16
extern const int64_t latency_bounds[LATENCY_BOUND_COUNT];

#define STATUS_CLASS_COUNT 6

typedef _Atomic uint64_t tally;

struct latencies {
    tally microseconds;
    tally buckets[LATENCY_BOUND_COUNT + 1]; /* not cumulative */
};

/* One worker's counts for one site. It has only tallies, so that blocks can be summed as arrays. */
struct counts {
    tally of[COUNTER_COUNT];
    tally status_classes[STATUS_CLASS_COUNT]; /* by a status's first digit; 0 for any past 5 */
    struct latencies latencies[HISTOGRAM_COUNT];
    tally disk_hit_microseconds; /* the part of HISTOGRAM_HIT spent on disk hits */
    tally miss_kinds[MISS_KIND_COUNT];
    tally refusals[REFUSAL_COUNT]; /* responses not stored, by reason */
};

/* Only the thread that owns the tally may call this, so it needs no atomic addition. */
static inline void tally_add(tally *total, uint64_t amount)
{
    atomic_store_explicit(total, atomic_load_explicit(total, memory_order_relaxed) + amount,
                          memory_order_relaxed);
}

void latencies_add(struct latencies *latencies, int64_t microseconds);

/* One site's blocks. */
struct counters;

struct counters *counters_create(size_t worker_count);
void counters_destroy(struct counters *counters);

/* A worker's own block, made on first use. */
struct counts *counters_of_worker(struct counters *counters, size_t worker);

/* Adds every worker's block to `sum`. */
void counters_sum(const struct counters *counters, struct counts *sum);
