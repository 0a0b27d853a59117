/* The nodes that have been drained and given no site since, as the cluster state records them.
 *
 *   "rebalance": {"drained": ["c"], "drains": ["5f0c..."]}
 *
 * Earlier releases record a drain only as a job, so any drain among the state's jobs counts too,
 * unless "drains" has its id, which means that the list already reflects it. */
#pragma once

#include "cluster/peers/members.h"
#include "cluster/state/state_json.h"

/* Includes any that still hold a site, as after a drain that failed. */
node_set drained_nodes(const struct cluster *cluster, json_t *state);

/* The rest changes a state that is not yet shared. Lack of memory is recorded in `errors`. */

/* Adds the drains among the state's jobs to the list, which outlives the jobs' records. */
void drained_note_jobs(const struct cluster *cluster, json_t *state, struct config_errors *errors);

/* Takes these nodes off the list, as they are in use again. */
void drained_release(const struct cluster *cluster, json_t *state, node_set nodes,
                     struct config_errors *errors);

/* Releases the nodes that a site has gained by a change to its overrides. */
void drained_note_change(const struct cluster *cluster, json_t *state, const char *site,
                         struct config_errors *errors);
