/* Watches the cluster's keys in etcd, and keeps this node's etcd lease alive.
 *
 *   PREFIX/table        the cluster state
 *   PREFIX/nodes/NAME   exists for as long as that node renews its lease
 *
 * A watch begins by reading all the keys, and whatever ends it (compaction, a restart, a lost
 * connection) leads to a new read. A failed renewal of the lease reveals a watch that has silently
 * died. */
#pragma once

#include "cluster/state/etcd_health.h"

struct etcd_watch;

/* NULL if memory ran out. */
struct etcd_watch *etcd_watch_create(struct etcd *etcd, struct etcd_health *health);
void etcd_watch_destroy(struct etcd_watch *watch);

/* NULL while etcd is healthy and its state is readable. */
const char *etcd_watch_error(const struct etcd_watch *watch);

/* Parses the state in one of etcd's key-value pairs, or gives a blank one for a NULL pair. On
 * failure it returns NULL and sets `*problem`. */
json_t *etcd_read_state(json_t *pair, const char **problem);
