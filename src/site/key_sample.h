/* A sample of one site's keys, from which its popularity is estimated in a fixed space.
 *
 * One key in SAMPLE_ONE_IN is eligible, and its hash gives it a slot and a rank. A slot keeps the
 * highest-ranked key that it has seen. So a key in a slot has been counted since its first request,
 * popularity does not bias the sample, and the ranks tell how many keys there are. Any thread may
 * call any function: there is no lock, and a race loses one count. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SAMPLE_ONE_IN 8
#define SAMPLE_SLOTS 1024
#define PROFILE_POINTS 40

struct key_sample_slot {
    _Atomic uint32_t rank;
    _Atomic uint32_t requests;
    _Atomic uint32_t size;
};

/* A zeroed sample is empty and ready. */
struct key_sample {
    struct key_sample_slot slots[SAMPLE_SLOTS];
};

static inline bool key_sample_is_eligible(uint64_t hash)
{
    return hash % SAMPLE_ONE_IN == 0;
}

/* Counts a request for an eligible key. Returns its slot, or NULL if another key has that. */
struct key_sample_slot *key_sample_count(struct key_sample *sample, uint64_t hash);
void key_sample_set_size(struct key_sample_slot *slot, uint64_t bytes);
void key_sample_clear(struct key_sample *sample);

struct profile_point {
    double bytes;
    double hit_ratio; /* of cacheable requests, if nothing changed */
};

struct profile {
    double requests;
    double objects; /* distinct ones among those requests */
    double object_size;
    double alpha;                               /* Zipf's exponent, or NAN */
    struct profile_point curve[PROFILE_POINTS]; /* by rising size */
    size_t points; /* 0 if too few keys were sampled to tell anything */
};

/* `requests` is the number for all keys, eligible or not, since the sample was empty. */
struct profile key_sample_profile(const struct key_sample *sample, double requests);
