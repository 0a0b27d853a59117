/* Stores the objects that parcels bring, as if they had had their requests here. None displaces a
 * younger copy of its variant. It takes the store's locks for every object, so it is not for a
 * worker or the main thread. */
#pragma once

#include "store/store.h"

struct importer;

/* `wake` is posted when a stalled import may be able to go on. NULL if memory ran out. */
struct importer *importer_create(struct site_cache *cache, struct task *wake);
void importer_destroy(struct importer *importer);

/* A parcel that object_batch_check has passed. */
struct received_batch {
    struct span frames; /* that are still to be taken */
    int64_t asked;      /* the wall clock when it was asked for: its ages count from then */
    int64_t stamp;      /* of that moment: any later purge applies to it */
    bool from_disk;     /* so its objects are colder than any that came before */

    /* Counted up as objects end. */
    uint64_t stored;  /* or found to be here already */
    uint64_t skipped; /* for want of room, or purged on the way */
};

enum import_result {
    IMPORT_DONE,
    IMPORT_STALLED, /* the disk is behind: call again on `wake`, or in a moment at the latest */
    IMPORT_MALFORMED,
};

enum import_result importer_take(struct importer *importer, struct received_batch *batch);
