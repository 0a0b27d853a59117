/* A change to the table: read it from the store, change it, have every node that is up validate the
 * result, compare and swap, and see it in force on all nodes within reach. If another change comes
 * first, all of that is done again. If the swap fails or its answer is lost, the store is read to
 * find out what happened. One node's edits run in turn. */
#pragma once

#include "cluster/peers/members.h"
#include "cluster/state/state_json.h"

enum edit_result {
    EDIT_DONE,
    EDIT_REFUSED,     /* by `change`, for reasons of its own */
    EDIT_INVALID,     /* the faults say why */
    EDIT_UNAVAILABLE, /* `problem` says why, and whether the change may have been made even so */
};

/* Part of the caller's own struct, and zeroed at first but for the callbacks. */
struct edit {
    /* Alters a private copy of the latest table, and returns EDIT_DONE or EDIT_REFUSED. Adding to
     * the faults makes the edit invalid. It may run several times, and must decide from the table
     * that it is given. If it alters nothing, no new version is made. */
    enum edit_result (*change)(struct edit *edit, json_t *state);

    /* Runs once, on a later turn. It may free the edit, or start it again. */
    void (*done)(struct edit *edit, enum edit_result result);

    /* These last until `done` returns. */
    struct config_errors *errors;
    const char *problem;
    node_set unreached; /* the nodes on which a change that was made is not known to be in force */

    struct edits *edits; /* NULL while idle */
    TAILQ_ENTRY(edit) link;
};

void edit_start(struct cluster *cluster, struct edit *edit);

/* No callback will run, though the change may yet be made. Harmless while idle. */
void edit_cancel(struct edit *edit);

static inline bool edit_is_idle(const struct edit *edit)
{
    return !edit->edits;
}

/* For cluster_state.c. */
struct state_store;
struct edits *edits_create(struct cluster *cluster, struct state_store *store);
void edits_destroy(struct edits *edits);

/* For each new table, which may be that of a swap whose answer is lost. */
void edits_note_state(struct edits *edits, json_t *state);
