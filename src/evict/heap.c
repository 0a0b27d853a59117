#include "evict/heap.h"

void heap_init(struct heap *heap, uint32_t first_slot)
{
    *heap = (struct heap){.nodes = PAGES_OF(struct heap_node, 6), .first_slot = first_slot};
}

static bool is_lower(struct heap_rank a, struct heap_rank b)
{
    return a.value != b.value ? a.value < b.value : a.last_request < b.last_request;
}

static void place(struct heap *heap, size_t index, struct heap_node node)
{
    *heap_at(heap, index) = node;
    node.entry->slot = heap->first_slot + (uint32_t)index;
}

/* Moves the hole at `index` up or down to where `node` belongs, and fills it. */
static void sift(struct heap *heap, size_t index, struct heap_node node)
{
    while (index > 0 && is_lower(node.rank, heap_at(heap, (index - 1) / 2)->rank)) {
        place(heap, index, *heap_at(heap, (index - 1) / 2));
        index = (index - 1) / 2;
    }
    for (size_t child = 2 * index + 1; child < heap->count; child = 2 * index + 1) {
        if (child + 1 < heap->count &&
            is_lower(heap_at(heap, child + 1)->rank, heap_at(heap, child)->rank))
            child++;
        if (!is_lower(heap_at(heap, child)->rank, node.rank))
            break;
        place(heap, index, *heap_at(heap, child));
        index = child;
    }
    place(heap, index, node);
}

bool heap_push(struct heap *heap, struct heap_node node)
{
    if (!pages_reserve(&heap->nodes, heap->count + 1))
        return false;
    sift(heap, heap->count++, node);
    return true;
}

void heap_remove(struct heap *heap, const struct evict_entry *entry)
{
    size_t index = entry->slot - heap->first_slot;
    if (index < --heap->count)
        sift(heap, index, *heap_at(heap, heap->count));
}
