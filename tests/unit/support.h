/* cmocka, with assertions on spans and a seeded source of chance. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "http/fields.h"

#define assert_span(actual, expected)                                        \
    do {                                                                     \
        struct span seen = (actual);                                         \
        if (!span_equal(seen, span_of(expected)))                            \
            fail_msg("got \"%.*s\", not \"%s\"", SPAN_ARGS(seen), expected); \
    } while (0)

/* Frees the buffer too. */
#define assert_built(buffer, expected)              \
    do {                                            \
        assert_span(buffer_span(buffer), expected); \
        buffer_free(buffer);                        \
    } while (0)

/* For a test that goes through a table: names the row that fails. */
#define assert_for(row, condition)                       \
    do {                                                 \
        if (!(condition))                                \
            fail_msg("%s, for \"%s\"", #condition, row); \
    } while (0)

#define EACH(item, table)                                                                    \
    for (const __typeof__((table)[0]) *(item) = (table); (item) < (table) + COUNT_OF(table); \
         (item)++)

#define FIELDS(lines) (&(struct fields){.text = span_of(lines)})

static inline size_t random_below(uint64_t *seed, size_t bound)
{
    *seed = *seed * 6364136223846793005U + 1442695040888963407U;
    return (size_t)((*seed >> 32) * bound >> 32);
}
