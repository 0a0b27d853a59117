/* The types of value that scenarios and the models' options have beyond larder.ini's. Each reads
 * into a double unless it says otherwise, and none can be formatted. */
#pragma once

#include "site/values/types.h"

extern const struct value_type type_real;      /* 0.8 or 1e6, within the range */
extern const struct value_type type_whole;     /* the same without a fraction */
extern const struct value_type type_factor;    /* 1.5, 1.5x or 150%, above 0 */
extern const struct value_type type_fraction;  /* 20% or 0.2 */
extern const struct value_type type_rate;      /* a second: 500, 500/s, 20/min or 1/15m */
extern const struct value_type type_seconds;   /* a duration, down to 0.05ms or 50us */
extern const struct value_type type_bytes;     /* a size, within the range */
extern const struct value_type type_capacity;  /* a size, or `unlimited` for INFINITY */
extern const struct value_type type_bandwidth; /* bytes a second: 100Mbit or 12M */
extern const struct value_type type_changes;   /* struct change_spread: 1h, or 10% 15m, 30% 1d */
extern const struct value_type type_hit_curve; /* struct hit_curve: 16M 40%, 1G 75% */

/* Far above any real value, and low enough that no product of them overflows. */
#define QUANTITY_LIMIT UINT64_C(1000000000000)
#define BYTES_LIMIT (UINT64_C(1) << 60)
#define ALPHA_LIMIT 8

/* As the minimum of a rate, which otherwise has no range. */
#define ABOVE_ZERO 1
