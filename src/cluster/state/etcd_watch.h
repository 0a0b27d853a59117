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

struct etcd_watch {
    struct etcd *etcd;
    struct etcd_health *health;
    const char *unreadable; /* what is wrong with the stored state, or NULL */

    struct timer restart;
    struct etcd_call reading;
    struct http_async_call *stream; /* NULL unless it is watching */
    struct buffer request;          /* the body, which the stream borrows */
    size_t endpoint;                /* of the stream */

    struct timer renew;
    struct etcd_call leasing;
    int64_t lease; /* 0 for none */
};

void etcd_watch_start(struct etcd_watch *watch, struct etcd *etcd, struct etcd_health *health);
void etcd_watch_stop(struct etcd_watch *watch);

/* NULL while etcd is healthy and its state is readable. */
const char *etcd_watch_error(const struct etcd_watch *watch);

/* Parses the state in one of etcd's key-value pairs, or gives a blank one for a NULL pair. On
 * failure it returns NULL and sets `*problem`. */
json_t *etcd_read_state(json_t *pair, const char **problem);
