/* Packs a site's objects into batches for another node, in passes over RAM or the disk.
 *
 * A pass sends, hottest first, what no earlier pass has sent. It takes about 50 bytes for each
 * object, and keeps a reference only to the one that it is in the middle of. Packing waits for the
 * disk, so it must not run on a worker or the main thread. */
#pragma once

#include "store/store.h"

struct exporter;

/* NULL if memory ran out. */
struct exporter *exporter_create(struct site_cache *cache);
void exporter_destroy(struct exporter *exporter);

struct export_params {
    bool from_disk; /* which tier the pass reads, if this batch begins one */
    size_t bytes;   /* the batch ends once it has about this many bytes */
    size_t objects; /* or has begun this many objects */
};

/* Appends the next batch, with purges applied. If memory runs out, `out` is marked as failed. */
void exporter_pack(struct exporter *exporter, const struct export_params *params,
                   struct buffer *out);
