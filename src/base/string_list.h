/* A list of strings, owned by whoever made it. */
#pragma once

#include "base/span.h"

struct string_list {
    char **items;
    size_t count;
};

static inline bool span_matches_any(struct span text, const struct string_list *globs)
{
    for (size_t i = 0; i < globs->count; i++) {
        if (span_matches_glob(text, span_of(globs->items[i])))
            return true;
    }
    return false;
}
