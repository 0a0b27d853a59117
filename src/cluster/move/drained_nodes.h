/* The nodes that have been drained and given no site since, as the table has them.
 *
 *   "rebalance": {"drained": ["c"], "drains": ["5f0c..."]}
 *
 * Earlier releases record a drain only as a job, so any drain among the table's jobs counts too,
 * unless "drains" has its id to say that the list allows for it. */
#pragma once

#include "cluster/peers/members.h"
#include "cluster/state/state_json.h"

/* With any that still hold a site, as after a drain that failed. */
node_set drained_nodes(const struct cluster *cluster, json_t *state);

/* The rest changes a table that is not yet shared. Without memory, the faults' pool fails. */

/* Enters the drains among the table's jobs in the list, which outlasts them. */
void drained_note_jobs(const struct cluster *cluster, json_t *state, struct config_errors *errors);

/* These nodes are in use again. */
void drained_release(const struct cluster *cluster, json_t *state, node_set nodes,
                     struct config_errors *errors);

/* After a change to a site's overrides: releases the nodes that the site has gained by it. */
void drained_note_change(const struct cluster *cluster, json_t *state, const char *site,
                         struct config_errors *errors);
