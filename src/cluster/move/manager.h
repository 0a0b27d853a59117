/* Moves sites between nodes, with their content. docs/moving.md describes it for operators.
 *
 * A move is a record in the cluster state (record.h), and every node does its part on seeing it
 * there. The node that was asked owns the job (coordinator.c): it writes the record, switches the
 * traffic and ends the move. Each new node pulls the content (receiver.c) from the old ones
 * (sender.c), and reports its progress to the owner in heartbeats. If the owner disappears, any
 * node ends its jobs. */
#pragma once

#include "base/jobs.h"
#include "cluster/state/edit.h"

struct move_manager;

/* NULL if memory or threads ran out. */
struct move_manager *move_manager_create(struct cluster *cluster, struct jobs *jobs);

/* Call this after jobs_finish, and destroy the cluster before the loop turns again, since that
 * keeps the manager's route and hooks. No request's callback runs. */
void move_manager_destroy(struct move_manager *manager);

enum move_kind {
    MOVE_SITE,  /* moves the site to exactly these nodes */
    MOVE_DRAIN, /* moves every site off the node; to one of these, if it has no other */
    MOVE_PUSH,  /* copies the site's content to these nodes, but moves nothing */
};

struct move_pace {
    double rate;        /* objects a second, or 0 for any */
    uint64_t bandwidth; /* bytes a second, or 0 for any */
};

/* Valid until the callback returns. */
struct move_answer {
    enum edit_result result;
    struct job *job;              /* after EDIT_DONE, unless memory ran out */
    struct config_errors *errors; /* after EDIT_INVALID */
    const char *problem;          /* after EDIT_REFUSED or EDIT_UNAVAILABLE */
};

struct move_request {
    enum move_kind kind;
    const char *subject; /* the site or the node */
    node_set nodes;
    bool cold; /* nothing is copied */
    struct move_pace pace;

    /* Runs once, on a later turn, when the job has been recorded in the state or cannot be. */
    void (*answer)(void *context, const struct move_answer *answer);
    void *context;
};

/* False if memory ran out. */
bool move_manager_submit(struct move_manager *manager, const struct move_request *request);

/* Whether the job is one of this module's, and whether it changes where sites are served. */
bool job_is_move(const struct job *job);
bool job_reassigns(const struct job *job);

/* For an edit's `change`: ends the moves whose jobs have ended or have lost their owners. The
 * manager also does this by itself, a moment later. */
void move_manager_reap(struct move_manager *manager, json_t *state, struct config_errors *errors);

/* For an edit's `change` that deletes a site or sets its nodes: ends any push of the site, failing
 * its job with `cause`. False if the site is being moved, and so must be left as it is. */
bool move_end_push_for_change(const struct cluster *cluster, json_t *state, const char *name,
                              const char *cause, struct config_errors *errors);

/* Whether any site is changing its nodes. A push does not count. */
bool moves_are_under_way(json_t *state);

/* The jobs that the state records, newest first, for when their owners do not answer. */
json_t *move_manager_recorded_jobs(const struct move_manager *manager);
