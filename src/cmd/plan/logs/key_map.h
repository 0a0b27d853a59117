/* A hash table from keys that are already hashes, and never 0, to one word each. A zeroed map is
 * empty and ready. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct key_slot {
    uint64_t key;
    union {
        uint64_t number;
        void *pointer;
    };
};

struct key_map {
    struct key_slot *slots;
    size_t capacity; /* zero or a power of two */
    size_t count;
    uint64_t multiplier;
};

void key_map_free(struct key_map *map);

/* A slot is valid until the map next changes. NULL if the key is absent. */
struct key_slot *key_map_find(const struct key_map *map, uint64_t key);

/* The key must be absent. */
struct key_slot *key_map_add(struct key_map *map, uint64_t key);

void key_map_remove(struct key_map *map, struct key_slot *slot);
