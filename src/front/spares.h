/* Blocks of one size that a worker has finished with, kept so that a request allocates nothing.
 * A zeroed set is empty and ready. */
#pragma once

#include <stdlib.h>

#define SPARE_LIMIT 128

struct spares {
    void *blocks[SPARE_LIMIT];
    size_t count;
};

/* The block is not cleared. NULL if memory ran out. */
static inline void *spares_take(struct spares *spares, size_t size)
{
    return spares->count > 0 ? spares->blocks[--spares->count] : malloc(size);
}

static inline void spares_give(struct spares *spares, void *block)
{
    if (spares->count < SPARE_LIMIT)
        spares->blocks[spares->count++] = block;
    else
        free(block);
}

static inline void spares_free(struct spares *spares)
{
    while (spares->count > 0)
        free(spares->blocks[--spares->count]);
}
