/* Stores the objects in batches from another node, with the request counts that they had there.
 * None replaces a more recent copy of its variant. Importing takes the store's locks for every
 * object, so it must not run on a worker or the main thread. */
#pragma once

#include "store/store.h"

struct importer;

/* `wake` is posted when a stalled import may be able to go on. NULL if memory ran out. */
struct importer *importer_create(struct site_cache *cache, struct task *wake);
void importer_destroy(struct importer *importer);

/* A batch that object_batch_check has passed. */
struct received_batch {
    struct span frames; /* those that are still to be imported */
    int64_t asked;      /* when the batch was asked for; its ages count from then */
    int64_t stamp;      /* of that moment, so that any later purge applies to its objects */
    bool from_disk;     /* if so, its objects are colder than any that came before */

    /* Counted up as objects end. */
    uint64_t stored;  /* including those that were here already */
    uint64_t skipped; /* for want of room, or purged on the way */
};

enum import_result {
    IMPORT_DONE,
    IMPORT_STALLED, /* the disk is behind: call again on `wake`, or in a moment at the latest */
    IMPORT_MALFORMED,
};

enum import_result importer_take(struct importer *importer, struct received_batch *batch);
