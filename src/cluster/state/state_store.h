/* Where the table lives: all that the rest of the cluster needs of a keeper or of etcd.
 * A store watches by itself, and reports what it finds to cluster_state_note_stored. */
#pragma once

#include "cluster/peers/members.h"

#define STATE_STORE_OVERTAKEN "other changes kept coming first"

enum state_store_status {
    STATE_STORE_DONE,
    STATE_STORE_AGAIN,  /* another change came first, or the store is not ready; nothing was done */
    STATE_STORE_FAILED, /* nothing more will be done, though etcd may store the swap that fills it
                         */
    STATE_STORE_UNKNOWN, /* a swap was sent, and may have been made or yet be */
};

/* Lasts until the callback returns. */
struct state_store_result {
    enum state_store_status status;
    const char *problem; /* a sentence, unless it is done */
    json_t *state;       /* that was read; blank if the store is empty */
    int64_t revision;    /* of what was read, for a swap to expect */
};

typedef void state_store_done(void *context, const struct state_store_result *result);

/* One read or swap is under way at a time. Its callback runs on a later turn. */
struct state_store {
    void (*read)(struct state_store *store, state_store_done *done, void *context);
    void (*swap)(struct state_store *store, int64_t revision, json_t *state, state_store_done *done,
                 void *context);
    void (*destroy)(struct state_store *store);

    /* NULL if it seems able to take a change just now, or else why not. */
    const char *(*trouble)(struct state_store *store);

    struct peer *primary; /* NULL for etcd */
};

/* Each returns NULL if memory ran out. */
struct state_store *primary_store_create(struct cluster *cluster);
struct state_store *etcd_store_create(struct cluster *cluster);
