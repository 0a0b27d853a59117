#include "base/memory_pool.h"

#include <stdlib.h>

struct memory_block {
    struct memory_block *next;
    max_align_t data[];
};

void memory_pool_free(struct memory_pool *pool)
{
    while (pool->blocks) {
        struct memory_block *block = pool->blocks;
        pool->blocks = block->next;
        free(block);
    }
    pool->failed = false;
}

void *memory_pool_allocate(struct memory_pool *pool, size_t count, size_t size)
{
    struct memory_block *block = NULL;
    if (count <= SIZE_MAX / 2 / size)
        block = calloc(1, sizeof *block + count * size);
    if (!block) {
        pool->failed = true;
        return NULL;
    }
    block->next = pool->blocks;
    pool->blocks = block;
    return block->data;
}

char *memory_pool_copy(struct memory_pool *pool, struct span text)
{
    char *copy = memory_pool_allocate(pool, text.length + 1, 1);
    if (copy && text.length > 0)
        memcpy(copy, text.data, text.length);
    return copy;
}

char *memory_pool_copy_lower(struct memory_pool *pool, struct span text)
{
    char *copy = memory_pool_allocate(pool, text.length + 1, 1);
    for (size_t i = 0; copy && i < text.length; i++)
        copy[i] = ascii_lower(text.data[i]);
    return copy;
}

char *memory_pool_take(struct memory_pool *pool, struct buffer *buffer)
{
    pool->failed |= buffer->failed;
    char *copy = buffer->failed ? NULL : memory_pool_copy(pool, buffer_span(buffer));
    buffer_free(buffer);
    return copy;
}
