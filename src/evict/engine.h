/* Inside the folder: what every policy has, and what an engine must do to run one.
 *
 * evict.c keeps the clock and the history and runs an eviction from first victim to last. An engine
 * holds the residents and says what each is worth. */
#pragma once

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

    /* Only for the one call at a time. */
    _Alignas(CACHE_LINE) uint64_t now;
    uint64_t random;
    uint64_t bytes;
    size_t count;     /* of residents, less those set aside */
    size_t set_aside; /* victims chosen that may yet be attached again */
    struct ghost_table ghosts;
    struct evict_entry *shortlist[SHORTLIST_LENGTH]; /* runners-up of the last draw, or NULL */
};

/* Who may be the next victim. */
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

    /* Readies a newcomer that has just been requested. `past` is its record, or NULL. */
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

    /* Of keeping a resident or a newcomer: zero or more, and the lowest goes first. */
    double (*worth)(struct evict *evict, struct evict_entry *entry);
    double (*frequency)(struct evict *evict, struct evict_entry *entry);

    /* Optional: the worth after `delay` more requests, if none is for this entry. An engine without
     * it never refuses a contender. */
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

/* A hit that races with the entry's move from another instance leaves that one's time on it. If
 * that is further ahead than any thread can be, the entry would not age until time caught up. */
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
