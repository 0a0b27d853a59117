#include "evict/engine.h"

#include <stdlib.h>

#include "base/prng.h"

#define DRAWS 64
#define FORECAST_DRAWS 256
#define PROBE_LIMIT 4096

/* A large object displaces many small ones, and past the first few each matters less. */
#define FULL_DRAW_VICTIMS 16
#define LATER_DRAWS 16

struct scored_entry {
    struct evict_entry *entry;
    double worth;
};

/* Fills `drawn` with up to `wanted` allowed residents, some perhaps twice. */
static size_t draw(struct evict *evict, const struct victim_search *search,
                   struct evict_entry **drawn, size_t wanted)
{
    bool offered = search->filter && search->filter->draw;
    size_t count = 0;
    size_t probes = evict->count <= wanted && !offered ? 0 : MIN(PROBE_LIMIT, 4 * evict->count);
    for (; probes > 0 && count < wanted; probes--) {
        struct evict_entry *entry =
            offered ? search->filter->draw(search->context)
                    : evict->engine->resident(evict, prng_below(&evict->random, evict->count));
        if (!entry)
            continue;
        __builtin_prefetch(&entry->size);
        __builtin_prefetch(&entry->record);
        if ((!offered || entry->slot != NOT_RESIDENT) && search_allows(search, entry))
            drawn[count++] = entry;
    }
    if (count > 0 || evict->count > PROBE_LIMIT)
        return count;

    /* There are few enough residents to look at them all. */
    for (size_t i = 0; i < evict->count && count < wanted; i++) {
        struct evict_entry *entry = evict->engine->resident(evict, i);
        if (search_allows(search, entry))
            drawn[count++] = entry;
    }
    return count;
}

/* Keeps `lowest` sorted, distinct and no longer than `limit`. Returns its new length. */
static size_t keep_if_low(struct scored_entry *lowest, size_t length, size_t limit,
                          struct scored_entry scored)
{
    if (length == limit && scored.worth >= lowest[length - 1].worth)
        return length;
    for (size_t i = 0; i < length; i++)
        if (lowest[i].entry == scored.entry)
            return length;
    size_t place = MIN(length, limit - 1);
    for (; place > 0 && lowest[place - 1].worth > scored.worth; place--)
        lowest[place] = lowest[place - 1];
    lowest[place] = scored;
    return MIN(length + 1, limit);
}

struct evict_entry *sampling_lowest(struct evict *evict, const struct victim_search *search)
{
    struct evict_entry *drawn[SHORTLIST_LENGTH + DRAWS];
    size_t count = 0;
    for (size_t i = 0; i < SHORTLIST_LENGTH; i++)
        if (evict->shortlist[i] && search_allows(search, evict->shortlist[i]))
            drawn[count++] = evict->shortlist[i];
    count += draw(evict, search, drawn + count,
                  evict->set_aside < FULL_DRAW_VICTIMS ? DRAWS : LATER_DRAWS);

    struct scored_entry lowest[SHORTLIST_LENGTH];
    size_t length = 0;
    for (size_t i = 0; i < count; i++) {
        struct scored_entry scored = {drawn[i], evict->engine->worth(evict, drawn[i])};
        length = keep_if_low(lowest, length, SHORTLIST_LENGTH, scored);
    }
    for (size_t i = 0; i < SHORTLIST_LENGTH; i++)
        evict->shortlist[i] = i < length ? lowest[i].entry : NULL;
    return evict->shortlist[0];
}

void sampling_forget(struct evict *evict, const struct evict_entry *entry)
{
    for (size_t i = 0; i < SHORTLIST_LENGTH; i++)
        if (evict->shortlist[i] == entry)
            evict->shortlist[i] = NULL;
}

static int compare_worth(const void *a, const void *b)
{
    double first = ((const struct scored_entry *)a)->worth;
    double second = ((const struct scored_entry *)b)->worth;
    return (first > second) - (first < second);
}

double sampling_forecast(struct evict *evict, const struct victim_search *search, uint64_t bytes)
{
    struct evict_entry *drawn[FORECAST_DRAWS];
    struct scored_entry sample[FORECAST_DRAWS];
    size_t count = draw(evict, search, drawn, FORECAST_DRAWS);
    double sample_bytes = 0;
    for (size_t i = 0; i < count; i++) {
        sample[i] = (struct scored_entry){drawn[i], evict->engine->worth(evict, drawn[i])};
        sample_bytes += (double)drawn[i]->size;
    }
    qsort(sample, count, sizeof *sample, compare_worth);

    double share = sample_bytes * (double)bytes / (double)MAX(evict->bytes, 1);
    double taken = 0;
    double loss = 0;
    for (size_t i = 0; i < count && taken < share; i++) {
        taken += (double)sample[i].entry->size;
        loss += (double)sample[i].entry->size * sample[i].worth;
    }
    return taken > 0 ? loss / taken : 0;
}
