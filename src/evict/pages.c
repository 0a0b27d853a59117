#include "evict/pages.h"

#include <stdlib.h>

/* What malloc adds to a block. */
#define ALLOCATION_OVERHEAD 16

static size_t page_size(const struct pages *pages)
{
    return (size_t)pages->item_size << pages->shift;
}

static bool resize_directory(struct pages *pages, size_t length)
{
    char **directory = reallocarray(pages->directory, length, sizeof *directory);
    if (!directory)
        return false;
    pages->directory = directory;
    pages->directory_length = length;
    return true;
}

bool pages_reserve(struct pages *pages, size_t items)
{
    while (pages->count << pages->shift < items) {
        if (pages->count == pages->directory_length &&
            !resize_directory(pages, 2 * pages->count + 1))
            return false;
        char *page = malloc(page_size(pages));
        if (!page)
            return false;
        pages->directory[pages->count++] = page;
    }
    return true;
}

void pages_trim(struct pages *pages, size_t items)
{
    /* Half a page of slack, or a count that hovers at a boundary would allocate on every step. */
    size_t slack = ((size_t)1 << pages->shift) / 2;
    size_t wanted = items ? ((items + slack) >> pages->shift) + 1 : 0;
    while (pages->count > wanted)
        free(pages->directory[--pages->count]);

    if (pages->count == 0) {
        free(pages->directory);
        pages->directory = NULL;
        pages->directory_length = 0;
    } else if (pages->count < pages->directory_length / 4) {
        resize_directory(pages, 2 * pages->count);
    }
}

size_t pages_footprint(const struct pages *pages)
{
    return pages->count * (page_size(pages) + ALLOCATION_OVERHEAD) +
           pages->directory_length * sizeof *pages->directory;
}
