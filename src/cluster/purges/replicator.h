/* Replicates purges to every node. They bypass the cluster state, so they work while its store is
 * down.
 *
 * A node numbers each purge that it accepts (epoch.h), saves it in its own log (log_writer.h), and
 * then pushes it to every peer (sender.h). Every node keeps a copy of every log (logs.h). The
 * answer to a heartbeat brings whatever the asker lacks of any log, and renews its lease (lease.h).
 * Workers see all this through proxy/peer_purge_bus.h. */
#pragma once

#include "cluster/peers/members.h"

/* For cluster.c. False if memory or threads ran out, or for a reason in `errors`. The replicator
 * must be stopped either way. */
bool purge_replicator_start(struct cluster *cluster, struct buffer *errors);
void purge_replicator_stop(struct cluster *cluster);
