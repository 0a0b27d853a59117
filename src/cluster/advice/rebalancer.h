/* rebalance = auto: carries out the advice's first move, once the need for one has lasted.
 *
 * Moves are proposed only while every node answers, so no election is needed: the node whose name
 * sorts first decides. Its entry in the history is a compare-and-swap, which keeps moves apart even
 * if two nodes should take that part. */
#pragma once

#include "cluster/advice/advisor.h"
#include "cluster/move/manager.h"

struct rebalancer;

/* NULL if memory ran out. */
struct rebalancer *rebalancer_create(struct cluster *cluster, struct advisor *advisor,
                                     struct move_manager *move_manager);

/* Once the loop has stopped. */
void rebalancer_destroy(struct rebalancer *rebalancer);
