/* Memory for items that can be moved: slabs, each a run of equal slots, which are kept dense by
 * moving the last items of one into the holes of any. Any thread may call any function. */
#pragma once

#include "store/memory/runs.h"

#define SLAB_ITEM_LIMIT (32 * KIB)

/* Every item has at least this many bytes, which start as zeroes. */
#define SLAB_ITEM_HEADER 116

/* Aligned to 8 bytes. NULL if memory ran out. */
void *slab_allocate(size_t size);
void slab_free(void *item);

/* An item's part of its slab's memory. */
size_t slab_footprint(size_t size);

struct slab_mover {
    /* Whether the item may be moved, and so will not be freed by anybody else until it is. Called
     * with the slabs locked, perhaps while the item is being filled in. */
    bool (*claim)(const void *item, void *context);

    /* Puts a newly allocated copy in the item's place, and frees the item. */
    void (*move)(void *item);

    void *context;
};

/* If holes take too much memory, closes some, with at most one move each. Otherwise takes no lock.
 */
void slabs_defragment(const struct slab_mover *mover);
