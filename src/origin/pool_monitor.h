/* The thread that looks after pools between requests. It refreshes their DNS, runs their health
 * checks, and sends parents the purges that are queued for them. */
#pragma once

#include "origin/pool/pool.h"

struct monitor;

struct monitor *monitor_create(void);

/* Every watch must have been ended. */
void monitor_destroy(struct monitor *monitor);

/* Any thread may call these, and `pool` may be NULL. A pool is watched only once. False if memory
 * ran out. */
bool monitor_watch(struct monitor *monitor, struct pool *pool);
void monitor_unwatch(struct pool *pool);
