/* The URLs that a cache has yet to be told to drop, because they changed without its seeing.
 * Any thread may add and ask; one alone delivers. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <sys/queue.h>

#include "base/span.h"

struct notice {
    uint64_t hash; /* of the URL */
    struct span target;
    struct span fields;
    STAILQ_ENTRY(notice) link;
};

struct notices {
    pthread_mutex_t lock;
    STAILQ_HEAD(, notice) queue;
    atomic_size_t bytes; /* also read without the lock */
    bool overflowed;     /* since the queue was last empty */
};

void notices_init(struct notices *notices);
void notices_free(struct notices *notices);

/* Copies the notice. One that does not fit is lost, and that is logged under `title`. */
void notices_add(struct notices *notices, const struct notice *notice, const char *title);

bool notices_concern(struct notices *notices, uint64_t hash);

/* The oldest, or NULL. It stays in the queue until it is removed. */
const struct notice *notices_first(struct notices *notices);
void notices_remove_first(struct notices *notices);
