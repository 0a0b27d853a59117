/* A seeded pseudo-random generator, for searches and samples that must be repeatable. hash.h has
 * unpredictable numbers. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Returns a number from 0 to `bound` - 1, from the high bits of a linear congruential generator
 * with Knuth's constants. `*state` starts as the seed, and `bound` is at most 2^32. */
static inline size_t prng_below(uint64_t *state, size_t bound)
{
    *state = *state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (size_t)((*state >> 32) * bound >> 32);
}
