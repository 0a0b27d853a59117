/* A cache with no contents, run by the server's own replacement code. */
#pragma once

#include "cmd/plan/logs/catalog.h"
#include "evict/evict.h"
#include "site/counters.h"

struct simulation {
    enum evict_policy policy;
    uint64_t capacity;
    uint64_t overhead; /* bytes that each object takes beyond its size */

    uint64_t hits;
    double hit_bytes;
    uint64_t misses[MISS_KIND_COUNT];

    struct evict *evict;
    struct key_map residents;
    uint64_t used;
};

/* Set the first three members, and zero the rest, before calling this. */
void simulation_start(struct simulation *simulation, uint64_t seed);

void simulation_request(struct simulation *simulation, const struct classified_request *classified);

void simulation_free(struct simulation *simulation);
