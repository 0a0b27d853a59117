/* A binary heap of entries, lowest rank on top. It keeps each entry's `slot` up to date. */
#pragma once

#include "base/assert.h"
#include "evict/evict.h"
#include "evict/pages.h"

struct heap_rank {
    double value;
    uint64_t last_request; /* breaks ties */
};

struct heap_node {
    struct heap_rank rank;
    struct evict_entry *entry;
};

struct heap {
    struct pages nodes;
    size_t count;
    uint32_t first_slot; /* so that an entry's slot also tells which heap it is in */
};

void heap_init(struct heap *heap, uint32_t first_slot);

static inline struct heap_node *heap_at(const struct heap *heap, size_t index)
{
    return pages_at(&heap->nodes, index);
}

static inline struct heap_node *heap_node_of(const struct heap *heap,
                                             const struct evict_entry *entry)
{
    size_t index = entry->slot - heap->first_slot;
    ASSERT(index < heap->count && heap_at(heap, index)->entry == entry);
    return heap_at(heap, index);
}

/* False if memory ran out. */
bool heap_push(struct heap *heap, struct heap_node node);

/* Never frees memory: that is left to pages_trim. */
void heap_remove(struct heap *heap, const struct evict_entry *entry);
