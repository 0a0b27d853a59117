#include "site/key_sample.h"

#include <math.h>

#include "base/macros.h"
#include "base/prng.h"

/* No figure rests on fewer keys than this. */
#define FEWEST_KEYS 8

/* Smaller counts say more about chance than about popularity. */
#define LEAST_COUNT_FOR_SKEW 4

/* Beyond this count only a random one in BUSY_STEP requests is written, for BUSY_STEP, so that
 * workers do not contend for a popular key's slot. The error is about 3% at worst. */
#define BUSY_COUNT 16384
#define BUSY_STEP 64

static void add_request(struct key_sample_slot *slot)
{
    static _Thread_local uint64_t prng;
    uint32_t requests = atomic_load_explicit(&slot->requests, memory_order_relaxed);
    uint32_t step = requests < BUSY_COUNT ? 1 : BUSY_STEP;
    if (prng_below(&prng, step) == 0 && requests <= UINT32_MAX - step)
        atomic_store_explicit(&slot->requests, requests + step, memory_order_relaxed);
}

struct key_sample_slot *key_sample_count(struct key_sample *sample, uint64_t hash)
{
    struct key_sample_slot *slot = &sample->slots[hash / SAMPLE_ONE_IN % SAMPLE_SLOTS];
    uint32_t rank = (uint32_t)(hash >> 32);
    uint32_t holder = atomic_load_explicit(&slot->rank, memory_order_relaxed);
    if (rank < holder)
        return NULL;
    if (rank > holder) {
        slot->rank = rank;
        slot->requests = 0;
        slot->size = 0;
    }
    add_request(slot);
    return slot;
}

void key_sample_set_size(struct key_sample_slot *slot, uint64_t bytes)
{
    slot->size = (uint32_t)MIN(bytes, UINT32_MAX);
}

void key_sample_clear(struct key_sample *sample)
{
    for (size_t i = 0; i < SAMPLE_SLOTS; i++) {
        if (sample->slots[i].rank != 0)
            sample->slots[i].rank = sample->slots[i].requests = sample->slots[i].size = 0;
    }
}

/* A copy of the slots that are in use. */
struct keys {
    uint32_t requests[SAMPLE_SLOTS];
    uint32_t sizes[SAMPLE_SLOTS];
    size_t count;
    double weight; /* how many of the site's keys each stands for */
};

/* The gap above a slot's rank is exponential, with a mean of one over the keys for each slot. */
static void read_keys(struct keys *keys, const struct key_sample *sample)
{
    double gaps = 0;
    keys->count = 0;
    for (const struct key_sample_slot *slot = sample->slots; slot < sample->slots + SAMPLE_SLOTS;
         slot++) {
        gaps += 1 - slot->rank / 0x1p32;
        keys->requests[keys->count] = slot->requests;
        keys->sizes[keys->count] = slot->size;
        keys->count += keys->requests[keys->count] > 0;
    }
    keys->weight = SAMPLE_ONE_IN * SAMPLE_SLOTS / gaps;
}

/* A cache that keeps the keys with at least so many requests. */
struct cut {
    size_t kept;
    double bytes;
    double misses;
};

/* By Good and Turing, the keys seen n times will be asked for as often as those seen n + 1 times
 * were. Counting misses, and not hits, makes it matter little whether the few hottest keys happen
 * to be in the sample. */
static struct cut cut_at(const struct keys *keys, uint64_t least)
{
    uint64_t kept = 0, bytes = 0, misses = 0;
    for (size_t i = 0; i < keys->count; i++) {
        kept += keys->requests[i] >= least;
        bytes += keys->requests[i] >= least ? keys->sizes[i] : 0;
        misses += keys->requests[i] <= least ? keys->requests[i] : 0;
    }
    return (struct cut){kept, (double)bytes * keys->weight, (double)misses * keys->weight};
}

/* Hill's estimator, over the keys with at least so many requests. */
static double skew_above(const struct keys *keys, uint64_t least, size_t kept)
{
    double sum = 0;
    for (size_t i = 0; i < keys->count; i++)
        sum += keys->requests[i] >= least ? log(keys->requests[i] / ((double)least - 0.5)) : 0;
    return sum / (double)kept;
}

struct profile key_sample_profile(const struct key_sample *sample, double requests)
{
    struct profile profile = {.requests = requests, .alpha = NAN};
    struct keys keys;
    read_keys(&keys, sample);
    struct profile_point falling[PROFILE_POINTS];
    for (uint64_t least = 1; requests > 0 && profile.points < PROFILE_POINTS;
         least += MAX(least / 2, 1)) {
        struct cut cut = cut_at(&keys, least);
        if (cut.kept < FEWEST_KEYS || cut.bytes == 0)
            break;
        if (isnan(profile.alpha) && least >= LEAST_COUNT_FOR_SKEW && cut.kept <= keys.count / 2)
            profile.alpha = skew_above(&keys, least, cut.kept);
        if (profile.points == 0 || cut.bytes < falling[profile.points - 1].bytes)
            falling[profile.points++] =
                (struct profile_point){cut.bytes, fmax(1 - cut.misses / requests, 0)};
    }
    for (size_t i = 0; i < profile.points; i++)
        profile.curve[i] = falling[profile.points - 1 - i];
    if (profile.points > 0) {
        profile.objects = (double)keys.count * keys.weight;
        profile.object_size = falling[0].bytes / profile.objects;
    }
    return profile;
}
