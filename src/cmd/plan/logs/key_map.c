#include "cmd/plan/logs/key_map.h"

#include <stdlib.h>

#include "base/hash.h"
#include "cmd/plan/cli/command.h"

#define FIRST_CAPACITY 64

void key_map_free(struct key_map *map)
{
    free(map->slots);
    *map = (struct key_map){0};
}

/* Clients choose the URLs in a log, so the multiplier is random to prevent forced collisions. */
static size_t first_slot(const struct key_map *map, uint64_t key)
{
    return key * map->multiplier >> (64 - __builtin_ctzll(map->capacity));
}

/* The key's slot, or the empty one where it would go. */
static struct key_slot *probe(const struct key_map *map, uint64_t key)
{
    size_t index = first_slot(map, key);
    while (map->slots[index].key && map->slots[index].key != key)
        index = (index + 1) & (map->capacity - 1);
    return &map->slots[index];
}

struct key_slot *key_map_find(const struct key_map *map, uint64_t key)
{
    struct key_slot *slot = map->count ? probe(map, key) : NULL;
    return slot && slot->key ? slot : NULL;
}

static void grow(struct key_map *map)
{
    struct key_map old = *map;
    map->capacity = MAX(2 * old.capacity, FIRST_CAPACITY);
    map->slots = allocated(calloc(map->capacity, sizeof *map->slots));
    map->multiplier = random_number() | 1;
    for (size_t i = 0; i < old.capacity; i++)
        if (old.slots[i].key)
            *probe(map, old.slots[i].key) = old.slots[i];
    key_map_free(&old);
}

struct key_slot *key_map_add(struct key_map *map, uint64_t key)
{
    if (4 * ++map->count > 3 * map->capacity)
        grow(map);
    struct key_slot *slot = probe(map, key);
    *slot = (struct key_slot){.key = key};
    return slot;
}

/* Later keys of the same run move back into the hole, unless that would put them before their first
 * slot. */
void key_map_remove(struct key_map *map, struct key_slot *slot)
{
    size_t mask = map->capacity - 1;
    size_t hole = (size_t)(slot - map->slots);
    for (size_t next = (hole + 1) & mask; map->slots[next].key; next = (next + 1) & mask) {
        if (((next - first_slot(map, map->slots[next].key)) & mask) >= ((next - hole) & mask)) {
            map->slots[hole] = map->slots[next];
            hole = next;
        }
    }
    map->slots[hole].key = 0;
    map->count--;
}
