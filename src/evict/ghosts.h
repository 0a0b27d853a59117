/* Ghost entries: the records of keys that are no longer resident (Dolgikh's "managing part").
 *
 * A key hashes to one small bucket, so there is no index to pay for. A full bucket forgets the less
 * requested of its two oldest records. The table grows and shrinks a bucket at a time (linear
 * hashing). Only 32 bits of a key are kept: with a million residents, one new key in a thousand
 * inherits another key's record. */
#pragma once

#include "evict/evict.h"
#include "evict/pages.h"

struct ghost_table {
    struct pages buckets;
    size_t bucket_count;
    size_t count;
    size_t sweep_position;
};

void ghosts_init(struct ghost_table *ghosts);
void ghosts_free(struct ghost_table *ghosts);

/* Grows or shrinks the table by at most one bucket, towards room for `length` records. */
void ghosts_fit(struct ghost_table *ghosts, size_t length);

void ghosts_add(struct ghost_table *ghosts, uint64_t key, struct evict_record record);
bool ghosts_contains(const struct ghost_table *ghosts, uint64_t key);

/* Moves the key's record, if there is one, to `record`. */
bool ghosts_take(struct ghost_table *ghosts, uint64_t key, struct evict_record *record);

typedef void ghosts_visit(struct evict_record *record, void *context);

/* Visits the records of the next bucket in rotation. */
void ghosts_sweep(struct ghost_table *ghosts, ghosts_visit *visit, void *context);

#define GHOST_BUCKET_LENGTH 8
