/* Keeps the addresses of a peer or an etcd endpoint that is given by name. As for origins, lookups
 * run on other threads, and the last good addresses stay while lookups fail. */
#pragma once

#include "cluster/peers/members.h"

/* Creates the pool for an http_call to `url`, and has the monitor resolve it. The pool stays NULL
 * if the URL needs no lookup. `owner` names it in the log. False if memory ran out. */
bool dns_refresh_start(struct pool **names, struct cluster *cluster, const char *owner,
                       const char *url);

/* Harmless on NULL. */
void dns_refresh_stop(struct pool *names);
