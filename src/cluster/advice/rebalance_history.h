/* The history of automatic moves, which is kept in the cluster state. Private to this folder.
 *
 *   "rebalance": {"history": [{"time": 1700000000000, "site", "from", "to", "gain", "reason",
 *                              "job", "error"}]}
 *
 * The newest entry is first. It is written before its move is submitted, and gains the last two
 * members afterwards. move/drained_nodes.h owns the rest of "rebalance". */
#pragma once

#include "cluster/state/cluster_state.h"

/* As the admin API shows it. */
json_t *rebalance_history_describe(const struct cluster *cluster);

/* Whether the site was moved so recently that it must stay where it is. */
bool rebalance_history_pins(const struct cluster *cluster, const char *site);

/* Whether rebalance_settle has passed since the newest entry. */
bool rebalance_history_has_settled(const struct cluster *cluster, json_t *state);

/* The nodes that an operator has drained, and has given no site since. */
node_set rebalance_history_drained(const struct cluster *cluster);

/* Each changes the copy of the state that an edit was given. `move` is one of the advice's moves,
 * and `outcome` has the members to add to the entry made at `time`. */
void rebalance_history_add(const struct cluster *cluster, json_t *state, json_t *move, int64_t time,
                           struct config_errors *errors);
void rebalance_history_set_outcome(json_t *state, int64_t time, json_t *outcome,
                                   struct config_errors *errors);
