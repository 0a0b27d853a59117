/* Iterates over the objects on disk, for the admin API, moves and promotion. These functions wait
 * for I/O, so no worker may call them. No lock or transaction is held while a visitor runs. */
#pragma once

#include "store/disk/disk.h"

struct disk_visitor {
    /* Optional: whether an object that takes `size` on disk is worth reading. */
    bool (*wants)(struct site_cache *cache, uint64_t size);

    /* Gets an object with purges applied. Returns whether to go on. */
    bool (*visit)(void *context, struct object *object, double frequency);

    void *context;

    /* A larger body stays on disk: see stream_read.h and disk_read_body. */
    uint64_t whole_limit;
};

/* Visits the objects of one site, or of all if `site` is NULL, hottest first. Objects that come or
 * go meanwhile may be missed. Takes 40 bytes of memory for each. False if the walk was stopped or
 * memory ran out. */
bool disk_walk(struct disk *disk, struct site_disk *site, const struct disk_visitor *visitor);

/* Visits the variants of one key. */
void site_disk_visit_key(struct site_disk *site, struct span key,
                         const struct disk_visitor *visitor);

/* Whether the disk has a copy of the object's variant that is no older and is not purged. */
bool site_disk_has_as_recent(struct site_disk *site, const struct object *object);

/* Identifies an object, for a walk at the caller's own pace. It holds no reference, so that a long
 * walk does not keep the file from freeing space. */
struct ranked_object {
    double frequency;
    struct site_disk *site;
    uint64_t key_hash;
    uint64_t usage_key;
    int64_t generated_at;
};

/* Appends a struct ranked_object for each of the site's objects, in no order. */
void site_disk_rank_objects(struct site_disk *site, struct buffer *ranks);

/* Sorts an array of them, hottest first. */
void ranked_objects_sort(struct buffer *ranks);

/* The object as a visitor would get it, or NULL if it has gone. */
struct object *ranked_object_read(const struct ranked_object *rank, uint64_t whole_limit);

#define DISK_READ_STEP MIB

/* For an object whose body stayed on disk: appends up to DISK_READ_STEP bytes from `*offset` to
 * `body`, and advances `*offset`. False if the disk has lost the body or does not have all of it
 * yet. */
bool disk_read_body(const struct object *object, uint64_t *offset, struct body *body);
