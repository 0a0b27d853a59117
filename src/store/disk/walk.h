/* Going through what is on disk, for an operator or a handover. These wait for the disk, so they
 * are not for a worker. No lock or transaction is held while a visitor runs. */
#pragma once

#include "store/disk/disk.h"

struct disk_visitor {
    /* Optional: whether an object that takes `size` on disk is worth reading. */
    bool (*wants)(void *context, struct shelf *shelf, uint64_t size);

    /* Given an object with purges applied. Returns whether to go on. */
    bool (*visit)(void *context, struct object *object, double frequency);

    void *context;

    /* A larger body stays on disk: see feed.h and disk_read_body. */
    uint64_t whole_limit;
};

/* Visits the objects of one rack, or with NULL of all, hottest first. Those that come or go
 * meanwhile may be missed. Takes 40 bytes of memory for each. False if it was stopped or memory ran
 * out. */
bool disk_walk(struct disk *disk, struct rack *rack, const struct disk_visitor *visitor);

/* Visits the variants of one key. */
void rack_visit_key(struct rack *rack, struct span key, const struct disk_visitor *visitor);

/* Whether the object's variant has a copy that no purge has removed, and that is no older. */
bool rack_has_as_young(struct rack *rack, const struct object *object);

/* For a walk at the caller's own pace. A rank holds no entry, so that a long walk does not keep the
 * file from freeing room. */
struct rank {
    double frequency;
    struct rack *rack;
    uint64_t key_hash;
    uint64_t usage_key;
    int64_t born;
};

/* Appends a struct rank for each of the rack's objects, in no order. */
void rack_rank(struct rack *rack, struct buffer *ranks);

/* Hottest first. */
void ranks_sort(struct buffer *ranks);

/* The object as a visitor would get it, or NULL if it has gone. */
struct object *rank_read(const struct rank *rank, uint64_t whole_limit);

#define DISK_READ_STEP MIB

/* Appends to `body` up to DISK_READ_STEP more of a visited object's body that stayed on disk, from
 * `*offset`, which it moves on. False if the disk has lost it or does not have all of it yet. */
bool disk_read_body(const struct object *object, uint64_t *offset, struct body *body);
