/* The records of moves and their jobs in the cluster state. Private to this folder.
 *
 *   "moves": {"shop": {"job": "5f0c...", "owner": "a", "phase": "warming", "from": ["a"],
 *                      "to": ["b"], "sources": ["a"], "receivers": ["b"], "rate": 0.0,
 *                      "bandwidth": 33554432}}
 *   "jobs":  {"5f0c...": the job as the admin API shows it, at its start or its end}
 *
 * A push has no "from" or "to", and so leaves the site where it is. Its receiver is listed in
 *
 *   "spares": {"shop": ["c"]}
 *
 * because a node of the first release replicates an invalidation only if another node has the site
 * or is one of its spares. */
#pragma once

#include "cluster/move/manager.h"

enum move_phase {
    MOVE_PHASE_WARMING,  /* the old nodes serve, while what is in their RAM is copied */
    MOVE_PHASE_SWITCHED, /* the new nodes serve, while the rest is copied */
    MOVE_PHASE_PUSHING,
};

const char *move_phase_name(enum move_phase phase);

/* The strings are borrowed from the state. */
struct move {
    const char *site;
    const char *job;
    struct peer *owner; /* NULL if this node does not know it */
    enum move_phase phase;
    node_set from, to;
    node_set sources, receivers; /* of the content: those that were up at the start */
    struct move_pace pace;
};

/* Reads the site's move. False if it has none, or if `job` is given and is not the move's. */
bool move_find(const struct cluster *cluster, json_t *state, const char *site, const char *job,
               struct move *move);

/* The nodes from which a receiver copies. */
node_set move_sources_of(const struct move *move, size_t receiver);

/* Appends, for a failed job's error message, where the site is left. */
void move_append_outcome(const struct cluster *cluster, const struct move *move,
                         struct buffer *out);

/* The rest changes a state that is not yet shared. Lack of memory is recorded in `errors`. */

void move_write(const struct cluster *cluster, json_t *state, const struct move *move,
                struct config_errors *errors);

/* Assigns the site to its final nodes and removes the record, which frees the move's strings. */
void move_conclude(const struct cluster *cluster, json_t *state, const struct move *move,
                   bool complete, struct config_errors *errors);

/* Records a job's description, which it takes over. Only the last few ended jobs are kept. */
void job_record_write(const struct cluster *cluster, json_t *state, json_t *job,
                      struct config_errors *errors);

/* If the site's move is a push, removes it and records its job as failed, which makes the owner
 * stop. `cause` completes "the push was ended because". Returns whether it was a push. */
bool push_end(const struct cluster *cluster, json_t *state, const char *site, const char *cause,
              struct config_errors *errors);

/* A copy of a job's record, marked as failed. Takes `error` over. */
json_t *job_record_failed(json_t *job, json_t *error);

static inline bool job_record_is(json_t *job, enum job_state state)
{
    return strcmp(json_text_in(job, "state"), job_state_name(state)) == 0;
}
