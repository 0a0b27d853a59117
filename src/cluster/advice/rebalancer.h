/* Implements `rebalance = auto`: makes the advice's first move once a move has been needed for a
 * whole advice_window.
 *
 * Moves are proposed only while every node answers, so no election is needed: the node whose name
 * sorts first decides. It adds its history entry by compare-and-swap, so moves stay spaced out even
 * if two nodes both believe that they decide. */
#pragma once

#include "cluster/advice/advisor.h"
#include "cluster/move/manager.h"

struct rebalancer;

/* NULL if memory ran out. */
struct rebalancer *rebalancer_create(struct cluster *cluster, struct advisor *advisor,
                                     struct move_manager *move_manager);

void rebalancer_destroy(struct rebalancer *rebalancer);
