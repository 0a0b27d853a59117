/* Memory for stored content, straight from the kernel and shared by all threads.
 *
 * malloc cannot keep to the RAM limit: what one worker frees is of no use to another, and the holes
 * that small objects leave are of no use to large ones. A run is an aligned stretch of addresses
 * that costs only the pages in use, and when it is given back it serves any thread and any size. */
#pragma once

#include <stdbool.h>

#include "base/macros.h"

#define RUN_SIZE (128 * KIB)

/* `size` is how much is expected to be used. The rest may be, too. NULL if memory ran out. */
void *run_allocate(size_t size);

/* `size` is the more of what was expected and what was used. Makes no system call. */
void run_free(void *run, size_t size);

/* The same for a run whose pages a socket may still hold. They are never written again. */
void run_free_dirty(void *run, size_t size);

/* The memory of a run whose first `size` bytes are used. */
size_t run_footprint(size_t size);

/* Returns the pages between the two sizes to the kernel. False if it refuses, as it does those
 * that are locked. */
bool run_shrink(void *run, size_t old_size, size_t size);

/* Returns one idle run's pages to the kernel. False if there was none with any. */
bool runs_trim(void);

/* How many are taken. */
size_t runs_count(void);
