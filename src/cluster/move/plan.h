/* Works out a site's move from a request, the cluster state and which nodes are up. Private to this
 * folder. */
#pragma once

#include "cluster/move/record.h"

/* Fills in a move, except for its job, or else says in `refusal` why there can be none. A drain
 * skips the nodes in `unfit`, and sets `*chosen` to the node that it picks, if any. A move with no
 * receivers has nothing to copy. */
bool plan_move(const struct cluster *cluster, json_t *state, const struct move_request *request,
               const char *site, node_set unfit, node_set *chosen, struct move *move,
               struct buffer *refusal);

/* The names of the sites that a node serves or is being given. */
json_t *plan_sites_of(const struct cluster *cluster, const struct peer *node);
