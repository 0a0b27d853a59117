/* A change to the cluster state. The node reads the state from the store, changes it, has every
 * node that is up validate the result, does a compare-and-swap, and pushes the result to all nodes
 * within reach. If another change comes first, it starts again. If the swap fails or its answer is
 * lost, it reads the store to find out what happened. One node's edits run one at a time. */
#pragma once

#include "cluster/peers/members.h"
#include "cluster/state/state_json.h"

enum edit_result {
    EDIT_DONE,
    EDIT_REFUSED,     /* by `change`, for reasons of its own */
    EDIT_INVALID,     /* `errors` says why */
    EDIT_UNAVAILABLE, /* `problem` says why, and whether the change may have been made even so */
};

/* The caller embeds it, zeroed except for the callbacks. */
struct edit {
    /* Alters a private copy of the latest state, and returns EDIT_DONE or EDIT_REFUSED. Adding to
     * `errors` makes the edit invalid. It may run several times, and must decide from the state
     * that it is given. If it alters nothing, no new version is made. */
    enum edit_result (*change)(struct edit *edit, json_t *state);

    /* Runs once, on a later turn. It may free the edit, or start it again. */
    void (*done)(struct edit *edit, enum edit_result result);

    /* These are valid until `done` returns. */
    struct config_errors *errors;
    const char *problem;
    node_set unreached; /* the nodes that are not known to have the change in force */

    struct edits *edits; /* NULL while idle */
    TAILQ_ENTRY(edit) link;
};

void edit_start(struct cluster *cluster, struct edit *edit);

/* No callback runs after this, though the change may yet be made. Harmless while idle. */
void edit_cancel(struct edit *edit);

static inline bool edit_is_idle(const struct edit *edit)
{
    return !edit->edits;
}

/* For cluster_state.c. */
struct state_store;
struct edits *edits_create(struct cluster *cluster, struct state_store *store);
void edits_destroy(struct edits *edits);

/* Reports each new state, since it may show that a swap whose answer was lost has been made. */
void edits_note_state(struct edits *edits, json_t *state);
