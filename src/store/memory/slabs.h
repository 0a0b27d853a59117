/* Memory for items that can be moved. A slab is a run of equal slots. Slabs are kept dense by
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
    /* Returns whether the item may be moved, in which case nobody else may free it meanwhile. It is
     * called with the slabs locked, perhaps while the item is being filled in. */
    bool (*is_movable)(const void *item, void *context);

    /* Puts a newly allocated copy in the item's place, and frees the item. */
    void (*move)(void *item);

    void *context;
};

/* If holes take too much memory, fills some, with one move each at most. If not, takes no lock. */
void slabs_defragment(const struct slab_mover *mover);
