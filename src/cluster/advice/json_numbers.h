/* Numbers in the JSON that the parts of this folder pass to each other. Private to it. */
#pragma once

#include <math.h>

#include "base/json.h"

/* Null for what is not known, or has no bound. */
static inline json_t *json_finite(double number)
{
    return isfinite(number) ? json_real(number) : json_null();
}

/* 0 unless there is a number above that. */
static inline double json_number_in(json_t *object, const char *member)
{
    return fmax(json_number_value(json_object_get(object, member)), 0);
}

static inline bool json_flag_in(json_t *object, const char *member)
{
    return json_is_true(json_object_get(object, member));
}

static inline double ratio_of(double part, double whole)
{
    return whole > 0 ? part / whole : 0;
}
