/* An array kept in small pages, so that growing or shrinking it never copies its items and it
 * holds little more memory than they need. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct pages {
    char **directory;
    size_t count;
    size_t directory_length;
    unsigned item_size;
    unsigned shift; /* a page holds 1 << shift items */
};

#define PAGES_OF(type, page_shift) \
    ((struct pages){.item_size = sizeof(type), .shift = (page_shift)})

static inline void *pages_at(const struct pages *pages, size_t index)
{
    size_t within = index & (((size_t)1 << pages->shift) - 1);
    return pages->directory[index >> pages->shift] + within * pages->item_size;
}

/* Makes room for `items` in all. New items are not initialised. */
bool pages_reserve(struct pages *pages, size_t items);

/* Frees the pages well beyond the first `items`; with 0, everything. */
void pages_trim(struct pages *pages, size_t items);

size_t pages_footprint(const struct pages *pages);
