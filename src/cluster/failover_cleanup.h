/* Drops what this node cached for a site during failover, once one of the site's own nodes is back.
 * Writes made through that node do not invalidate failover copies, so these must not outlive it. */
#pragma once

#include "cluster/peers/members.h"

/* For cluster.c. False if memory ran out. */
bool failover_cleanup_start(struct cluster *cluster);
void failover_cleanup_stop(struct cluster *cluster);
