/* The records of keys that are not resident: Dolgikh's "managing part".
 *
 * A key hashes to one small bucket, so there is no index to pay for. A full bucket forgets the less
 * requested of its two oldest records. The table grows and shrinks a bucket at a time (linear
 * hashing). Only 32 bits of a key are kept: with a million residents, one new key in a thousand
 * inherits a stranger's record. */
#pragma once

#include "evict/evict.h"
#include "evict/pages.h"

struct history {
    struct pages buckets;
    size_t bucket_count;
    size_t count;
    size_t sweep_position;
};

void history_init(struct history *history);
void history_free(struct history *history);

/* Takes one step towards holding up to `length` records. */
void history_fit(struct history *history, size_t length);

void history_add(struct history *history, uint64_t key, struct evict_record record);
bool history_contains(const struct history *history, uint64_t key);

/* Moves the key's record, if there is one, to `record`. */
bool history_take(struct history *history, uint64_t key, struct evict_record *record);

typedef void history_visit(struct evict_record *record, void *context);

/* Visits the records of the next bucket in rotation. */
void history_sweep(struct history *history, history_visit *visit, void *context);

#define HISTORY_BUCKET_LENGTH 8
