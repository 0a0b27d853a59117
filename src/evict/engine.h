/* The state that all policies share, and the interface of an engine that runs one. Private to this
 * directory.
 *
 * evict.c keeps the clock and the ghosts, and runs an eviction from its first victim to its last.
 * An engine holds the residents and says what each is worth. */
#pragma once

#include "base/assert.h"
#include "base/macros.h"
#include "evict/evict.h"
#include "evict/ghosts.h"
#include "evict/request_clock.h"

#define NOT_RESIDENT UINT32_MAX
#define SHORTLIST_LENGTH 16

/* An engine's own struct starts with this. */
struct evict {
    /* Read by every hit. */
    const struct evict_engine *engine;
    enum evict_policy policy;
    struct request_clock clock;

    /* The rest is used only by the calls that the cache serializes. */
    _Alignas(CACHE_LINE) uint64_t now;
    uint64_t random;
    uint64_t bytes;
    size_t count;     /* of residents, less those set aside */
    size_t set_aside; /* victims that are chosen, and may yet be put back */
    struct ghost_table ghosts;
    struct evict_entry *shortlist[SHORTLIST_LENGTH]; /* runners-up of the last draw, or NULL */
};

/* The constraints on the victims of one eviction. */
struct victim_search {
    struct evict_entry *candidate;
    const struct evict_filter *filter; /* or NULL */
    void *context;
    size_t most_victims;
};

struct evict_engine {
    size_t size;
    size_t (*ghost_limit)(size_t residents, uint64_t bytes);

    void (*init)(struct evict *evict);
    size_t (*footprint)(const struct evict *evict);

    /* Optional: the engine's part of a hit, under evict_hit's rules. `previous` is the time of the
     * request before. */
    void (*hit)(struct evict *evict, struct evict_entry *entry, uint64_t previous);

    /* A bounded share of upkeep, once for each miss. */
    void (*missed)(struct evict *evict, bool remembered);

    /* Initializes a newcomer that has just been requested. `past` is its ghost's record, or
     * NULL. */
    void (*recall)(struct evict *evict, struct evict_entry *entry, const struct evict_record *past);
    void (*set_frequency)(struct evict *evict, struct evict_entry *entry, double requests);
    struct evict_record (*record)(struct evict *evict, struct evict_entry *entry);

    /* These are called before `count` and `bytes` change. Attaching cannot fail for an entry that
     * is set aside, because only `trim` gives memory back. */
    bool (*attach)(struct evict *evict, struct evict_entry *entry);
    void (*detach)(struct evict *evict, struct evict_entry *entry);
    void (*replace)(struct evict *evict, struct evict_entry *resident,
                    struct evict_entry *successor);
    void (*trim)(struct evict *evict, bool everything);

    struct evict_entry *(*resident)(const struct evict *evict, size_t index);
    struct evict_entry *(*choose)(struct evict *evict, const struct victim_search *search);

    /* The value of keeping a resident or a newcomer: zero or more. The lowest is evicted first. */
    double (*worth)(struct evict *evict, struct evict_entry *entry);
    double (*frequency)(struct evict *evict, struct evict_entry *entry);

    /* Optional: the worth after `delay` more requests, if none is for this entry. An engine without
     * it never refuses a candidate. */
    double (*worth_after)(struct evict *evict, struct evict_entry *entry, uint64_t delay);
};

extern const struct evict_engine lfu_engine;
extern const struct evict_engine ranked_engine;

#define LOAD(atomic) atomic_load_explicit(&(atomic), memory_order_relaxed)
#define STORE(atomic, value) atomic_store_explicit(&(atomic), value, memory_order_relaxed)

/* Requests since `time`, which may be slightly ahead if it comes from another thread. */
static inline uint64_t time_since(const struct evict *evict, uint64_t time)
{
    return evict->now > time ? evict->now - time : 0;
}

/* The entry's last request, corrected if it lies in the future. A hit that races with the entry's
 * move from another policy leaves that policy's time on it, and the entry would not age until this
 * clock caught up. */
static inline uint64_t checked_last_request(const struct evict *evict, struct evict_entry *entry)
{
    uint64_t time = LOAD(entry->last_request);
    if (time <= evict->now + UINT16_MAX)
        return time;
    STORE(entry->last_request, evict->now);
    return evict->now;
}

static inline bool search_allows(const struct victim_search *search,
                                 const struct evict_entry *entry)
{
    return entry != search->candidate &&
           (!search->filter || search->filter->allows(entry, search->context));
}

/* sampling.c judges the residents by a random few, at a cost independent of their number. */

/* The lowest in worth of a fresh draw and the last draw's runners-up; NULL if none is allowed. */
struct evict_entry *sampling_lowest(struct evict *evict, const struct victim_search *search);

/* Call it when `entry` stops being resident. */
void sampling_forget(struct evict *evict, const struct evict_entry *entry);

/* Estimates the mean worth, weighted by size, of the lowest `bytes` of residents. */
double sampling_forecast(struct evict *evict, const struct victim_search *search, uint64_t bytes);
