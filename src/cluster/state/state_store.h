/* Where the cluster state is stored: on the primary node (primary_store.c) or in etcd
 * (etcd_store.c). A store watches for changes by itself, and reports them to
 * cluster_state_note_stored. */
#pragma once

#include "cluster/peers/members.h"

#define STATE_STORE_OVERTAKEN "other changes kept coming first"

enum state_store_status {
    STATE_STORE_DONE,
    STATE_STORE_AGAIN,   /* nothing was done: another change came first, or it is not ready */
    STATE_STORE_FAILED,  /* no later effect, though etcd may keep the swap that fills it */
    STATE_STORE_UNKNOWN, /* a swap was sent, and may have been made or may yet be */
};

/* Valid until the callback returns. */
struct state_store_result {
    enum state_store_status status;
    const char *problem; /* a sentence, unless the status is STATE_STORE_DONE */
    json_t *state;       /* after a read; blank if the store is empty */
    int64_t revision;    /* after a read: what a swap should expect */
};

typedef void state_store_done(struct edits *edits, const struct state_store_result *result);

/* One read or swap is under way at a time. Its callback runs on a later turn. */
struct state_store {
    void (*read)(struct state_store *store, state_store_done *done);
    void (*swap)(struct state_store *store, int64_t revision, json_t *state,
                 state_store_done *done);
    void (*destroy)(struct state_store *store);

    /* Why the store cannot take a change just now, or NULL if it seems able to. */
    const char *(*error)(struct state_store *store);

    struct peer *primary; /* NULL for etcd */
};

/* Each returns NULL if memory ran out. */
struct state_store *primary_store_create(struct cluster *cluster);
struct state_store *etcd_store_create(struct cluster *cluster);
