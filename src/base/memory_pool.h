/* Allocations that are all freed together. A zeroed pool is empty and ready.
 *
 * A function that cannot allocate returns NULL and sets `failed`, so a caller skips what it could
 * not make and checks once at the end. */
#pragma once

#include "base/buffer.h"

struct memory_pool {
    struct memory_block *blocks;
    bool failed;
};

void memory_pool_free(struct memory_pool *pool);

/* An array of `count` zeroed items. */
void *memory_pool_allocate(struct memory_pool *pool, size_t count, size_t size);

/* Each returns a NUL-terminated copy. */
char *memory_pool_copy(struct memory_pool *pool, struct span text);
char *memory_pool_copy_lower(struct memory_pool *pool, struct span text);

/* Copies the buffer's text, and frees the buffer. */
char *memory_pool_take(struct memory_pool *pool, struct buffer *buffer);
