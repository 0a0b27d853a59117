/* Starts and stops this node's part in a cluster. Everything in this folder runs on the main
 * thread's loop, unless it says otherwise. Each part includes only those before it:
 *
 *   peers/    the other nodes: which of them are up, and signed calls to and from them
 *   purges/   replication of purges to every node
 *   state/    the configuration and moves that all nodes share, and where they are stored
 *   move/     moving sites between nodes, with their content
 *   advice/   measuring the load, and proposing moves
 *
 * The daemon starts the last two itself, since they work with its jobs or without a cluster. */
#pragma once

#include "cluster/peers/members.h"

/* The configuration must be in force, and have nodes. Returns NULL if memory ran out, or for a
 * reason in `errors`. */
struct cluster *cluster_create(struct loop *loop, struct config_manager *config_manager,
                               struct buffer *errors);

/* Other modules must first cancel their calls and edits. */
void cluster_destroy(struct cluster *cluster);
