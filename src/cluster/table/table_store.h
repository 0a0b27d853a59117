/* Where the table lives: all that the rest of the cluster needs of a keeper or of etcd.
 * A store watches by itself, and reports what it finds to table_note_stored. */
#pragma once

#include "cluster/cluster.h"

#define STORE_OVERTAKEN "other changes kept coming first"

enum store_status {
    STORE_DONE,
    STORE_AGAIN,   /* another change came first, or the store is not ready; nothing was done */
    STORE_FAILED,  /* nothing more will be done, though etcd may store the swap that fills it */
    STORE_UNKNOWN, /* a swap was sent, and may have been made or yet be */
};

/* Lasts until the callback returns. */
struct store_outcome {
    enum store_status status;
    const char *problem; /* a sentence, unless it is done */
    json_t *table;       /* that was read; blank if the store is empty */
    int64_t revision;    /* of what was read, for a swap to expect */
};

typedef void store_done(void *context, const struct store_outcome *outcome);

/* One read or swap is under way at a time. Its callback runs on a later turn. */
struct table_store {
    void (*read)(struct table_store *store, store_done *done, void *context);
    void (*swap)(struct table_store *store, int64_t revision, json_t *table, store_done *done,
                 void *context);
    void (*destroy)(struct table_store *store);

    /* NULL if it seems able to take a change just now, or else why not. */
    const char *(*trouble)(struct table_store *store);

    struct peer *keeper; /* NULL for etcd */
};

/* Each returns NULL if memory ran out. */
struct table_store *keeper_store_create(struct cluster *cluster);
struct table_store *etcd_store_create(struct cluster *cluster);
