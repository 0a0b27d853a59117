#include "base/name_table.h"

#include "base/hash.h"

#define SMALLEST_CAPACITY 16

struct name_slot {
    struct span name;
    void *value; /* NULL in an empty slot */
};

/* The slot that holds `name`, or the empty one where it would go. */
static struct name_slot *find_slot(const struct name_table *table, struct span name)
{
    for (uint64_t i = hash_span(name);; i++) {
        struct name_slot *slot = &table->slots[i & (table->capacity - 1)];
        if (!slot->value || span_equal(slot->name, name))
            return slot;
    }
}

static bool grow(struct name_table *table, struct memory_pool *pool)
{
    struct name_table larger = *table;
    larger.capacity = MAX(SMALLEST_CAPACITY, 2 * table->capacity);
    larger.slots = memory_pool_allocate(pool, larger.capacity, sizeof *larger.slots);
    if (!larger.slots)
        return false;
    for (size_t i = 0; i < table->capacity; i++) {
        if (table->slots[i].value)
            *find_slot(&larger, table->slots[i].name) = table->slots[i];
    }
    *table = larger;
    return true;
}

void *name_table_find(const struct name_table *table, struct span name)
{
    return table->count > 0 ? find_slot(table, name)->value : NULL;
}

void *name_table_add(struct name_table *table, struct memory_pool *pool, struct span name,
                     void *value)
{
    if (table->count >= table->capacity / 2 && !grow(table, pool))
        return NULL;
    struct name_slot *slot = find_slot(table, name);
    if (slot->value)
        return slot->value;
    *slot = (struct name_slot){name, value};
    table->count++;
    return NULL;
}
