/* Going through what is on disk, for an operator or a handover. These wait for the disk, so they
 * are not for a worker. No lock or transaction is held while a visitor runs. */
#pragma once

#include "store/disk/disk.h"

struct disk_visitor {
    /* Optional: whether an object that takes `size` on disk is worth reading. */
    bool (*wants)(void *context, struct site_cache *cache, uint64_t size);

    /* Given an object with purges applied. Returns whether to go on. */
    bool (*visit)(void *context, struct object *object, double frequency);

    void *context;

    /* A larger body stays on disk: see stream_read.h and disk_read_body. */
    uint64_t whole_limit;
};

/* Visits the objects of one rack, or with NULL of all, hottest first. Those that come or go
 * meanwhile may be missed. Takes 40 bytes of memory for each. False if it was stopped or memory ran
 * out. */
bool disk_walk(struct disk *disk, struct site_disk *site, const struct disk_visitor *visitor);

/* Visits the variants of one key. */
void site_disk_visit_key(struct site_disk *site, struct span key,
                         const struct disk_visitor *visitor);

/* Whether the object's variant has a copy that no purge has removed, and that is no older. */
bool site_disk_has_as_recent(struct site_disk *site, const struct object *object);

/* For a walk at the caller's own pace. A rank holds no entry, so that a long walk does not keep the
 * file from freeing room. */
struct ranked_object {
    double frequency;
    struct site_disk *site;
    uint64_t key_hash;
    uint64_t usage_key;
    int64_t generated_at;
};

/* Appends a struct ranked_object for each of the rack's objects, in no order. */
void site_disk_rank_objects(struct site_disk *site, struct buffer *ranks);

/* Hottest first. */
void ranked_objects_sort(struct buffer *ranks);

/* The object as a visitor would get it, or NULL if it has gone. */
struct object *ranked_object_read(const struct ranked_object *rank, uint64_t whole_limit);

#define DISK_READ_STEP MIB

/* Appends to `body` up to DISK_READ_STEP more of a visited object's body that stayed on disk, from
 * `*offset`, which it moves on. False if the disk has lost it or does not have all of it yet. */
bool disk_read_body(const struct object *object, uint64_t *offset, struct body *body);
