/* A thread that tends pools between requests: it has their names looked up again, checks their
 * endpoints' health, and delivers their notices. */
#pragma once

#include "origin/pool/pool.h"

struct monitor;

struct monitor *monitor_create(void);

/* Ends the watches that are left. */
void monitor_destroy(struct monitor *monitor);

struct watched_pool {
    struct pool *pool;        /* or NULL, and then there is nothing to watch */
    struct pool_watch *watch; /* between the two calls below */
};

/* From any thread. The pool is retained until the watch ends. False if memory ran out. */
bool monitor_watch(struct monitor *monitor, struct watched_pool *watched);
void monitor_unwatch(struct watched_pool *watched);
