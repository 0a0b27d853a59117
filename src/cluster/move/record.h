/* Moves and their jobs as the table has them. Private to this folder.
 *
 *   "moves": {"shop": {"job": "5f0c...", "owner": "a", "phase": "warming", "from": ["a"],
 *                      "to": ["b"], "sources": ["a"], "receivers": ["b"], "rate": 0.0,
 *                      "bandwidth": 33554432}}
 *   "jobs":  {"5f0c...": the job as the admin API shows it, at its start or its end}
 *
 * A push has no "from" or "to", and so leaves the site where it is. Its receiver is noted as in
 *
 *   "spares": {"shop": ["c"]}
 *
 * for the sake of the first release, whose nodes pass a write on only if the table has the site or
 * its spares on another. */
#pragma once

#include "cluster/move/manager.h"

enum move_phase {
    MOVE_PHASE_WARMING,  /* the old nodes serve, while what is in their RAM is copied */
    MOVE_PHASE_SWITCHED, /* the new nodes serve, while the rest is copied */
    MOVE_PHASE_PUSHING,
};

const char *move_phase_name(enum move_phase phase);

/* The strings are borrowed from the table. */
struct move {
    const char *site;
    const char *job;
    struct peer *owner; /* NULL if this node does not know it */
    enum move_phase phase;
    node_set from, to;
    node_set sources, receivers; /* of the copy: those that were up at its start */
    struct move_pace pace;
};

/* The site's move, if it has one, and if that is of `job` or that is NULL. */
bool move_find(const struct cluster *cluster, json_t *state, const char *site, const char *job,
               struct move *move);

/* The nodes from which a receiver copies. */
node_set move_sources_of(const struct move *move, size_t receiver);

/* Appends what a failed job's error says of where the site is left. */
void move_append_outcome(const struct cluster *cluster, const struct move *move,
                         struct buffer *out);

/* The rest changes a table that is not yet shared. Without memory, the faults' pool fails. */

void move_write(const struct cluster *cluster, json_t *state, const struct move *move,
                struct config_errors *errors);

/* Leaves the site where it is to be, and removes the record with the move's strings. */
void move_conclude(const struct cluster *cluster, json_t *state, const struct move *move,
                   bool complete, struct config_errors *errors);

/* Takes a job's description over. Only the last few that have ended are kept. */
void job_record_write(const struct cluster *cluster, json_t *state, json_t *job,
                      struct config_errors *errors);

/* If the site's move is a push, removes it and fails its job, whose owner follows the record.
 * `cause` completes "the push was ended because". Returns whether it was one. */
bool push_end(const struct cluster *cluster, json_t *state, const char *site, const char *cause,
              struct config_errors *errors);

/* A copy of a job's record as it is once the job has failed. Takes `error` over. */
json_t *job_record_failed(json_t *job, json_t *error);

static inline bool job_record_is(json_t *job, enum job_state state)
{
    return strcmp(json_text_in(job, "state"), job_state_name(state)) == 0;
}
