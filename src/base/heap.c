#include "base/heap.h"

#include <malloc.h>

#include "base/holdoff.h"

#define TRIM_INTERVAL (20 * SECOND)
#define LARGEST_BLOCK (512 * KIB)

static atomic_bool trim_is_requested;

/* Left alone, glibc raises both limits to suit the largest block ever freed. Every thread then
 * keeps up to twice that at the end of its heap, where malloc_trim does not reach. */
void heap_configure(void)
{
    mallopt(M_MMAP_THRESHOLD, LARGEST_BLOCK);
    mallopt(M_TRIM_THRESHOLD, 2 * LARGEST_BLOCK);
}

void heap_request_trim(void)
{
    trim_is_requested = true;
}

void heap_trim_if_due(void)
{
    static struct holdoff interval;
    if (atomic_exchange(&trim_is_requested, false) || !holdoff_is_active(&interval)) {
        holdoff_set(&interval, TRIM_INTERVAL);
        malloc_trim(0);
    }
}
