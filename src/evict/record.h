/* The packed numbers of a struct evict_record.
 *
 * The bits of a float that is 1 or more, less those of 1, are a fixed-point logarithm that is exact
 * at each power of two and linear in between. Its high bits make a small number of wide range. */
#pragma once

#include <string.h>

#include "base/macros.h"
#include "evict/evict.h"

#define LOG_FRACTION_BITS 23
#define BITS_OF_ONE UINT32_C(0x3f800000)

/* The greatest age that the 32 bits of a record's time can tell, with room to spare. */
#define AGE_LIMIT (UINT32_C(1) << 30)

static inline uint32_t rough_log(float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits - BITS_OF_ONE;
}

static inline float rough_exp(uint32_t log)
{
    uint32_t bits = log + BITS_OF_ONE;
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

#define COUNT_SHIFT 12

static inline float record_count(const struct evict_record *record)
{
    return rough_exp((uint32_t)record->count << COUNT_SHIFT);
}

/* Keeps 1 to a billion, to one part in 4,096. */
static inline void record_set_count(struct evict_record *record, double count)
{
    float bounded = count > 1 ? (float)MIN(count, 1e9) : 1;
    record->count = (uint16_t)((rough_log(bounded) + (1 << (COUNT_SHIFT - 1))) >> COUNT_SHIFT);
}

/* Requests since the record's time. A time from another thread may be slightly ahead of `now`. */
static inline uint32_t record_age(const struct evict_record *record, uint64_t now)
{
    uint32_t age = (uint32_t)now - record->time;
    return age > 3 * AGE_LIMIT ? 0 : MIN(age, AGE_LIMIT);
}
