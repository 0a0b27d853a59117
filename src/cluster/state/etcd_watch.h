/* This node's standing connection with etcd: it holds a lease, and watches the cluster's keys.
 *
 *   PREFIX/table        the table
 *   PREFIX/nodes/NAME   there for as long as that node renews its lease
 *
 * A watch begins with a reading of all the keys, and whatever ends one (compaction, a restart, a
 * lost connection) leads to a new reading. The lease's renewals show when one has gone quiet. */
#pragma once

#include "cluster/state/etcd_health.h"

struct etcd_watch;

/* NULL if memory ran out. */
struct etcd_watch *etcd_watch_create(struct etcd *etcd, struct etcd_health *health);
void etcd_watch_destroy(struct etcd_watch *watch);

/* NULL while all is well. */
const char *etcd_watch_trouble(const struct etcd_watch *watch);

/* The table in one of etcd's key-value pairs, or a blank one for NULL. Otherwise NULL, and why. */
json_t *etcd_read_state(json_t *pair, const char **problem);
