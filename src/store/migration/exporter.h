/* Packs a shelf's objects into parcels, in passes over RAM or the disk.
 *
 * A pass brings, hottest first, what no earlier pass has brought. It takes about 50 bytes for each
 * object, and holds on to none but the one that it is in the middle of. This waits for the disk, so
 * it is not for a worker or the main thread. */
#pragma once

#include "store/store.h"

struct exporter;

/* NULL if memory ran out. */
struct exporter *exporter_create(struct site_cache *cache);
void exporter_destroy(struct exporter *exporter);

struct export_params {
    bool from_disk; /* where a pass looks, if this parcel begins one */
    size_t bytes;   /* the parcel ends once it has about so many */
    size_t objects; /* or has begun so many */
};

/* Appends the next parcel, with purges applied, or fails the buffer. */
void exporter_pack(struct exporter *exporter, const struct export_params *params,
                   struct buffer *out);
