/* Memory that shares no cache line with any other, for what one thread writes all the time or all
 * threads read. malloc would put it next to what another thread uses, and slow both down. */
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
