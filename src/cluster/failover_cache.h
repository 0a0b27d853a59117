/* Frees what this node stored for a site while standing in for its nodes, once one is back. Changes
 * made through that node are not passed on to guests, so their copies must not outlast it. */
#pragma once

#include "cluster/peers/members.h"

/* For cluster.c. False if memory ran out. */
bool failover_cache_start(struct cluster *cluster);
void failover_cache_stop(struct cluster *cluster);
