/* The thread that looks after pools between requests. It refreshes their DNS, runs their health
 * checks, and sends parents the purges that are queued for them. */
#pragma once

#include "origin/pool/pool.h"

struct monitor;

struct monitor *monitor_create(void);

/* Every watch must have been ended. */
void monitor_destroy(struct monitor *monitor);

struct watched_pool {
    struct pool *pool; /* or NULL, and then there is nothing to watch */
};

/* Any thread may call these, but a pool is watched only once. False if memory ran out. */
bool monitor_watch(struct monitor *monitor, struct watched_pool *watched);
void monitor_unwatch(struct watched_pool *watched);
