#include "evict/request_clock.h"

#include "base/macros.h"

/* Clocks take slots in turn. Two that share a slot exchange a few ticks, which does no harm. */
#define SLOTS 4096
#define SMALLEST_BATCH 8
#define RESIDENTS_PER_BATCHED_HIT 32

static _Thread_local uint8_t unreported[SLOTS];

void request_clock_init(struct request_clock *clock)
{
    static atomic_uint next_slot;
    atomic_init(&clock->reported, 0);
    atomic_init(&clock->batch, SMALLEST_BATCH);
    clock->slot = (uint16_t)(atomic_fetch_add(&next_slot, 1) % SLOTS);
    unreported[clock->slot] = 0;
}

static void report(struct request_clock *clock, uint32_t count)
{
    atomic_fetch_add_explicit(&clock->reported, count, memory_order_relaxed);
    unreported[clock->slot] = 0;
}

uint64_t request_clock_advance(struct request_clock *clock, uint32_t count)
{
    count += unreported[clock->slot];
    if (count >= atomic_load_explicit(&clock->batch, memory_order_relaxed))
        report(clock, count);
    else
        unreported[clock->slot] = (uint8_t)count;
    return request_clock_read(clock);
}

uint64_t request_clock_read(const struct request_clock *clock)
{
    return atomic_load_explicit(&clock->reported, memory_order_relaxed) + unreported[clock->slot];
}

void request_clock_report(struct request_clock *clock, size_t residents)
{
    size_t batch = MIN(SMALLEST_BATCH + residents / RESIDENTS_PER_BATCHED_HIT, UINT8_MAX);
    atomic_store_explicit(&clock->batch, (uint8_t)batch, memory_order_relaxed);
    report(clock, unreported[clock->slot]);
}
