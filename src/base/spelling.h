/* Finds the valid word that a mistyped one most likely meant. */
#pragma once

#include "base/span.h"

/* Set `typed`, offer every valid word, then read `nearest`. */
struct spelling {
    struct span typed;
    const char *nearest; /* NULL while no word is near enough to suggest */
    size_t distance;
};

/* Returns whether `word` is the nearest so far. Of equally near words the first stays. */
bool spelling_offer(struct spelling *spelling, const char *word);
