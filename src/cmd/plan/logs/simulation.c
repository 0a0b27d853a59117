#include "cmd/plan/logs/simulation.h"

#include <stdlib.h>

#include "cmd/plan/cli/command.h"

void simulation_start(struct simulation *simulation, uint64_t seed)
{
    simulation->evict = allocated(evict_create(simulation->policy, seed));
}

static void drop(struct evict_entry *entry, void *context)
{
    struct simulation *simulation = context;
    key_map_remove(&simulation->residents, key_map_find(&simulation->residents, entry->key));
    simulation->used -= entry->size;
    free(entry);
}

static void fetch(struct simulation *simulation, const struct classified_request *classified)
{
    struct evict *evict = simulation->evict;
    struct evict_entry newcomer = {.key = classified->key,
                                   .size = classified->size + simulation->overhead};
    evict_miss(evict, &newcomer);
    uint64_t room = simulation->capacity - simulation->used;
    if (newcomer.size > room &&
        !evict_make_room(evict, &newcomer, newcomer.size - room, drop, simulation)) {
        evict_refuse(evict, &newcomer);
        return;
    }
    struct evict_entry *entry = allocated(malloc(sizeof *entry));
    *entry = newcomer;
    allocated(evict_insert(evict, entry) ? entry : NULL);
    key_map_add(&simulation->residents, entry->key)->pointer = entry;
    simulation->used += entry->size;
}

void simulation_request(struct simulation *simulation, const struct classified_request *classified)
{
    if (classified->kind == REQUEST_UNCACHEABLE) {
        simulation->misses[MISS_OTHER]++;
        return;
    }
    struct key_slot *slot = key_map_find(&simulation->residents, classified->key);
    if (!slot) {
        simulation->misses[classified->kind == REQUEST_FIRST ? MISS_COLD : MISS_CAPACITY]++;
        fetch(simulation, classified);
    } else if (classified->kind == REQUEST_CHANGED) {
        simulation->misses[MISS_CONSISTENCY]++;
        evict_remove(simulation->evict, slot->pointer);
        drop(slot->pointer, simulation);
        fetch(simulation, classified);
    } else {
        simulation->hits++;
        simulation->hit_bytes += (double)classified->sent;
        evict_hit(simulation->evict, slot->pointer);
    }
}

void simulation_free(struct simulation *simulation)
{
    for (size_t i = 0; i < simulation->residents.capacity; i++)
        if (simulation->residents.slots[i].key)
            free(simulation->residents.slots[i].pointer);
    key_map_free(&simulation->residents);
    evict_destroy(simulation->evict);
}
