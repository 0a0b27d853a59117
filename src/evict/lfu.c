/* The engine of lfu and lfu-bytes. Residents lie in an unordered array, and each is worth the
 * request rate that rate.c expects of it. A hit only increments its entry's count, which is folded
 * into the record when a draw or the sweep next visits the entry. */
#include <math.h>

#include "evict/engine.h"
#include "evict/rate.h"

/* Counts decay as the cache turns over, a turnover being one miss for each resident. A cache that
 * is not missing has no reason to forget. */
#define HALF_LIFE_TURNOVERS 16
#define DECAY_STEPS_PER_TURNOVER 2
#define DECAY_STEP_LIMIT 192 /* so that a record's 8 bits of decay clock never wrap around */
#define FEWEST_RESIDENTS 16

/* The observations in the rate table fade by half in this many requests for each resident. */
#define RATES_HALF_LIFE 32
#define RATES_FEWEST_RESIDENTS 512

#define SHORTEST_PERIOD 1024
#define SWEEP_LIMIT 32 /* residents for each miss, and their share of the ghosts */

struct lfu {
    struct evict evict;
    struct pages slots;
    double decay_clock;
    uint64_t swept_at;
    size_t sweep_position;
    double residents_owed;
    double buckets_owed;
    uint64_t rebuilt_at;
    struct rate_table rates;
};

static struct lfu *lfu_of(const struct evict *evict)
{
    return CONTAINER_OF(evict, struct lfu, evict);
}

static struct evict_entry **slot_at(const struct evict *evict, size_t index)
{
    return (struct evict_entry **)pages_at(&lfu_of(evict)->slots, index);
}

static uint8_t decay_step(const struct lfu *lfu)
{
    return (uint8_t)(uint64_t)lfu->decay_clock;
}

/* The weight now of a request that was counted when the record was last updated. */
static double decay_since(const struct lfu *lfu, const struct evict_record *record)
{
    uint8_t steps = (uint8_t)(decay_step(lfu) - record->decayed_at);
    return steps ? exp2(-(double)steps / (HALF_LIFE_TURNOVERS * DECAY_STEPS_PER_TURNOVER)) : 1;
}

/* Adds `requests` to a record, as if evenly spaced up to `time`. */
static void add_requests(struct lfu *lfu, struct evict_record *record, uint32_t requests,
                         uint64_t time)
{
    rate_observe_requests(&lfu->rates, record, record_age(record, time) / requests, requests - 1);
    double count = record_count(record) * decay_since(lfu, record) + requests;
    *record = (struct evict_record){.time = (uint32_t)time, .decayed_at = decay_step(lfu)};
    record_set_count(record, count);
}

static void fold_hits(struct lfu *lfu, struct evict_entry *entry)
{
    if (LOAD(entry->hits) == 0)
        return;
    uint32_t hits = atomic_exchange_explicit(&entry->hits, 0, memory_order_relaxed);
    add_requests(lfu, &entry->record, hits, checked_last_request(&lfu->evict, entry));
}

/* Adds a record's wait so far to the rate table, and keeps its two short clocks from wrapping
 * around. */
static void observe(struct evict_record *record, void *context)
{
    struct lfu *lfu = context;
    uint32_t age = record_age(record, lfu->evict.now);
    rate_observe_wait(&lfu->rates, record, age);
    if (age == AGE_LIMIT)
        record->time = (uint32_t)lfu->evict.now - AGE_LIMIT;
    if ((uint8_t)(decay_step(lfu) - record->decayed_at) > DECAY_STEP_LIMIT)
        record->decayed_at = (uint8_t)(decay_step(lfu) - DECAY_STEP_LIMIT);
}

static struct evict_record lfu_record(struct evict *evict, struct evict_entry *entry)
{
    fold_hits(lfu_of(evict), entry);
    observe(&entry->record, lfu_of(evict));
    return entry->record;
}

/* The number of requests between rebuilds of the rate table: fewer at the start, when it changes
 * fastest. */
static uint64_t period(const struct lfu *lfu)
{
    size_t tracked = lfu->evict.count + lfu->evict.ghosts.count;
    return MIN(MAX(SHORTEST_PERIOD, tracked / 8), FEWEST_RESIDENTS + lfu->rebuilt_at / 4);
}

/* `share` of `count` in whole items, carrying the fraction over in `owed`. */
static size_t take_due(double *owed, double share, size_t count)
{
    double due;
    *owed = modf(*owed + share * (double)count, &due);
    return (size_t)due;
}

/* Visits every record about once a period, or as often as the limit allows. */
static void sweep(struct lfu *lfu)
{
    struct evict *evict = &lfu->evict;
    double share = (double)time_since(evict, lfu->swept_at) / (double)period(lfu);
    share = MIN(share, SWEEP_LIMIT / (double)MAX(evict->count, SWEEP_LIMIT));
    lfu->swept_at = evict->now;

    for (size_t due = take_due(&lfu->residents_owed, share, evict->count); due > 0; due--) {
        lfu->sweep_position = (lfu->sweep_position + 1) % evict->count;
        lfu_record(evict, *slot_at(evict, lfu->sweep_position));
    }
    for (size_t due = take_due(&lfu->buckets_owed, share, evict->ghosts.bucket_count); due > 0;
         due--)
        ghosts_sweep(&evict->ghosts, observe, lfu);
}

static void lfu_missed(struct evict *evict, bool remembered)
{
    struct lfu *lfu = lfu_of(evict);
    lfu->decay_clock += DECAY_STEPS_PER_TURNOVER / (double)MAX(evict->count, FEWEST_RESIDENTS);
    sweep(lfu);
    if (!remembered)
        rate_observe_first_request(&lfu->rates);

    uint64_t elapsed = time_since(evict, lfu->rebuilt_at);
    if (elapsed >= period(lfu)) {
        double half_life = RATES_HALF_LIFE * (double)MAX(evict->count, RATES_FEWEST_RESIDENTS);
        rate_rebuild(&lfu->rates, (float)exp2(-(double)elapsed / half_life));
        lfu->rebuilt_at = evict->now;
    }
}

static void lfu_recall(struct evict *evict, struct evict_entry *entry,
                       const struct evict_record *past)
{
    struct lfu *lfu = lfu_of(evict);
    if (past) {
        entry->record = *past;
        add_requests(lfu, &entry->record, 1, evict->now);
    } else {
        entry->record =
            (struct evict_record){.time = (uint32_t)evict->now, .decayed_at = decay_step(lfu)};
    }
}

static void lfu_set_frequency(struct evict *evict UNUSED, struct evict_entry *entry,
                              double requests)
{
    record_set_count(&entry->record, requests);
}

static double lfu_frequency(struct evict *evict, struct evict_entry *entry)
{
    fold_hits(lfu_of(evict), entry);
    return record_count(&entry->record) * decay_since(lfu_of(evict), &entry->record);
}

static double lfu_worth_after(struct evict *evict, struct evict_entry *entry, uint64_t delay)
{
    struct lfu *lfu = lfu_of(evict);
    fold_hits(lfu, entry);
    uint32_t age = (uint32_t)MIN(time_since(evict, LOAD(entry->last_request)) + delay, AGE_LIMIT);
    double rate = rate_expected(&lfu->rates, record_count(&entry->record), age);
    return evict->policy == EVICT_LFU_BYTES ? rate : rate / (double)MAX(entry->size, 1);
}

static double lfu_worth(struct evict *evict, struct evict_entry *entry)
{
    return lfu_worth_after(evict, entry, 0);
}

static void place(struct evict *evict, struct evict_entry *entry, size_t slot)
{
    *slot_at(evict, slot) = entry;
    entry->slot = (uint32_t)slot;
}

static uint32_t slot_of(const struct evict *evict, const struct evict_entry *resident)
{
    ASSERT(resident->slot < evict->count && *slot_at(evict, resident->slot) == resident);
    return resident->slot;
}

static bool lfu_attach(struct evict *evict, struct evict_entry *entry)
{
    if (!pages_reserve(&lfu_of(evict)->slots, evict->count + 1))
        return false;
    place(evict, entry, evict->count);
    return true;
}

static void lfu_detach(struct evict *evict, struct evict_entry *entry)
{
    place(evict, *slot_at(evict, evict->count - 1), slot_of(evict, entry));
}

static void lfu_replace(struct evict *evict, struct evict_entry *resident,
                        struct evict_entry *successor)
{
    successor->record = resident->record;
    place(evict, successor, slot_of(evict, resident));
}

static struct evict_entry *lfu_resident(const struct evict *evict, size_t index)
{
    return *slot_at(evict, index);
}

static void lfu_trim(struct evict *evict, bool everything)
{
    pages_trim(&lfu_of(evict)->slots, everything ? 0 : evict->count);
}

static size_t lfu_footprint(const struct evict *evict)
{
    return pages_footprint(&lfu_of(evict)->slots);
}

/* Ghosts compete with residents for memory, so a cache of small objects gets fewer. */
static size_t lfu_ghost_limit(size_t residents, uint64_t bytes)
{
    return MIN(4 * residents, residents + bytes / (2 * KIB));
}

static void lfu_init(struct evict *evict)
{
    lfu_of(evict)->slots = PAGES_OF(struct evict_entry *, 7);
    rate_rebuild(&lfu_of(evict)->rates, 1);
}

const struct evict_engine lfu_engine = {
    .size = sizeof(struct lfu),
    .ghost_limit = lfu_ghost_limit,
    .init = lfu_init,
    .footprint = lfu_footprint,
    .missed = lfu_missed,
    .recall = lfu_recall,
    .set_frequency = lfu_set_frequency,
    .record = lfu_record,
    .attach = lfu_attach,
    .detach = lfu_detach,
    .replace = lfu_replace,
    .trim = lfu_trim,
    .resident = lfu_resident,
    .choose = sampling_lowest,
    .worth = lfu_worth,
    .frequency = lfu_frequency,
    .worth_after = lfu_worth_after,
};
