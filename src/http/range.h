/* The Range field (RFC 9110 section 14). */
#pragma once

#include "http/syntax.h"

#define RANGE_COUNT_LIMIT 16

struct range {
    uint64_t start;
    uint64_t end; /* exclusive */
};

struct ranges {
    size_t count;
    struct range items[RANGE_COUNT_LIMIT];
};

enum range_verdict {
    RANGE_IGNORED, /* malformed, or cheaper to answer with the whole */
    RANGE_SATISFIABLE,
    RANGE_UNSATISFIABLE,
};

/* Whether the request has a Range in a unit other than bytes, which only the origin understands. */
bool range_has_other_unit(const struct fields *request);

/* Finds the parts of a body of `total` bytes that the field's `value` asks for, in its order. */
enum range_verdict ranges_parse(struct span value, uint64_t total, struct ranges *ranges);
