/* The queue of PURGE requests for one parent cache, for URLs that changed without its seeing the
 * request. Any thread may add to it and search it; only the monitor takes from it. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <sys/queue.h>

#include "base/span.h"

struct parent_purge {
    uint64_t hash; /* of the URL */
    struct span target;
    struct span fields;
    STAILQ_ENTRY(parent_purge) link;
};

struct parent_purges {
    pthread_mutex_t lock;
    STAILQ_HEAD(, parent_purge) queue;
    atomic_size_t bytes; /* also read without the lock */
    bool overflowed;     /* since the queue was last empty */
};

void parent_purges_init(struct parent_purges *purges);
void parent_purges_free(struct parent_purges *purges);

/* Copies the purge. If the queue is full it is dropped, and that is logged under `title`. */
void parent_purges_add(struct parent_purges *purges, const struct parent_purge *purge,
                       const char *title);

bool parent_purges_contain(struct parent_purges *purges, uint64_t hash);

/* The oldest, or NULL. It stays in the queue until it is removed. */
const struct parent_purge *parent_purges_first(struct parent_purges *purges);
void parent_purges_remove_first(struct parent_purges *purges);
