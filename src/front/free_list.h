/* Blocks of one size that a worker has finished with, kept so that a request allocates nothing.
 * A zeroed list is empty and ready. */
#pragma once

#include <stdlib.h>

#define FREE_LIST_LIMIT 128

struct free_list {
    void *blocks[FREE_LIST_LIMIT];
    size_t count;
};

/* The block is not cleared. NULL if memory ran out. */
static inline void *free_list_take(struct free_list *list, size_t size)
{
    return list->count > 0 ? list->blocks[--list->count] : malloc(size);
}

static inline void free_list_put(struct free_list *list, void *block)
{
    if (list->count < FREE_LIST_LIMIT)
        list->blocks[list->count++] = block;
    else
        free(block);
}

static inline void free_list_clear(struct free_list *list)
{
    while (list->count > 0)
        free(list->blocks[--list->count]);
}
