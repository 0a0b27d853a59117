/* Runs of pages for stored content, straight from the kernel and shared by all threads.
 *
 * malloc cannot keep to the RAM limit: what one worker frees is of no use to another, and the holes
 * that small objects leave are of no use to large ones. A run is an aligned range of addresses that
 * costs only the pages in use, and once freed it serves any thread and any size. */
#pragma once

#include <stdbool.h>

#include "base/macros.h"

#define RUN_SIZE (128 * KIB)

/* `size` is how much the caller expects to use, though it may use all. NULL if memory ran out. */
void *run_allocate(size_t size);

/* `size` is the larger of what was expected and what was used. Makes no system call. */
void run_free(void *run, size_t size);

/* The same for a run whose pages a socket may still refer to. They are never written again. */
void run_free_dirty(void *run, size_t size);

/* The memory of a run whose first `size` bytes are used. */
size_t run_footprint(size_t size);

/* Returns the pages between the two sizes to the kernel. False if it refuses, as it does for locked
 * pages. */
bool run_shrink(void *run, size_t old_size, size_t size);

/* Returns one idle run's pages to the kernel. False if there was none with any. */
bool runs_trim(void);

/* How many runs are allocated. */
size_t runs_count(void);
