/* Purges across the cluster. They do not go through the table, so they work while its store is
 * down.
 *
 * A node numbers each purge that it accepts (epoch.h), saves it in its own log, and then pushes it
 * to every peer (sender.h). Every node keeps a copy of every log (logs.h), and the answer to
 * each heartbeat brings whatever the asker lacks of any of them, which is also its proof (lease.h).
 * Workers see all this through proxy/purge_bus.h. */
#pragma once

#include "cluster/peers/members.h"

/* For cluster.c. False if memory or threads ran out, or for a reason in `errors`. It must be
 * stopped either way. */
bool purge_replicator_start(struct cluster *cluster, struct buffer *errors);
void purge_replicator_stop(struct cluster *cluster);
