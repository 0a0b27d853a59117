/* A hash table from names to pointers, with no removal. A zeroed table is empty and ready. */
#pragma once

#include "base/memory_pool.h"

struct name_table {
    struct name_slot *slots;
    size_t capacity; /* zero or a power of two */
    size_t count;
};

void *name_table_find(const struct name_table *table, struct span name);

/* Adds `value` unless the name is taken, and returns the value that was there before, or NULL.
 * The name is borrowed, and the table lasts as long as `pool`. */
void *name_table_add(struct name_table *table, struct memory_pool *pool, struct span name,
                     void *value);
