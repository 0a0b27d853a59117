/* The format of an object in the cache file: one record of everything but the body, and the body in
 * chunks. docs/disk.md gives the layout. */
#pragma once

#include "store/disk/transaction.h"
#include "store/ram/object.h"

struct disk_record {
    struct object_parts parts; /* without the site_cache and the key's hash */
    uint64_t site_id;
    uint64_t length; /* of the body */
    float frequency;
};

void record_encode(const struct disk_record *record, struct buffer *out);

/* The record points into `value`. Marks the volume corrupt if that is not a valid record. */
bool record_decode(struct transaction *transaction, struct span value, struct disk_record *record);

/* How much of the file an object takes, with a body of `length`. */
uint64_t record_footprint(const struct volume *volume, const struct object_parts *parts,
                          uint64_t length);

/* Reads `size` bytes of a body from the start of `chunk`. They must end where a chunk does. */
bool chunks_read(struct transaction *transaction, uint64_t body_id, uint64_t chunk, char *out,
                 size_t size);

/* Appends the bytes of a body from `start` to `end`, which is the end of the body or of a chunk. */
bool chunks_append(struct transaction *transaction, uint64_t body_id, uint64_t start, uint64_t end,
                   struct body *body);
