/* The addresses of a server that the cluster calls by name. They are kept as an origin's are:
 * looked up on other threads, and the last good ones stay while lookups fail. */
#pragma once

#include "cluster/peers/members.h"

/* Makes the pool for an http_call to `url`, and has it watched. It stays NULL if the URL needs no
 * lookup. `owner` is for the log. False if memory ran out. */
bool dns_watch_start(struct watched_pool *names, struct cluster *cluster, const char *owner,
                     const char *url);

/* Harmless on zeroed ones. */
void dns_watch_stop(struct watched_pool *names);
