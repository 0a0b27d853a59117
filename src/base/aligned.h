/* Allocates memory on cache lines of its own, for data that one thread writes often or that all
 * threads read. malloc might put it next to another thread's data, and slow both threads. */
#pragma once

#include <stdlib.h>
#include <string.h>

#include "base/macros.h"

/* Zeroed, and released with free. NULL if memory ran out. */
static inline void *alloc_cache_aligned(size_t size)
{
    void *block = aligned_alloc(CACHE_LINE, roundup(size, CACHE_LINE));
    return block ? memset(block, 0, size) : NULL;
}
