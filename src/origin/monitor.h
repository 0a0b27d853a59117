/* A thread that tends pools between requests: it has their names looked up again, checks their
 * endpoints' health, and delivers their notices. */
#pragma once

#include "origin/pool.h"

struct monitor;
struct watch;

struct monitor *monitor_create(void);

/* Ends the watches that are left. */
void monitor_destroy(struct monitor *monitor);

/* From any thread. The pool is retained until the watch ends. NULL if memory ran out. */
struct watch *monitor_watch(struct monitor *monitor, struct pool *pool);
void watch_end(struct watch *watch);
