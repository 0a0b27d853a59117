/* The requests that the monitor makes: health checks and notices. Private to this folder. */
#pragma once

#include "origin/pool.h"

/* Those under way. Zeroed, it may be freed. */
struct chores {
    struct loop *loop;
    struct origin_client *client;
    LIST_HEAD(, chore) list;
};

bool chores_init(struct chores *chores, struct loop *loop);
void chores_free(struct chores *chores);

/* Starts those that are due for an endpoint of a locked pool. Returns when to call again, or
 * INT64_MAX. */
int64_t chores_start(struct chores *chores, struct pool *pool, struct endpoint *endpoint,
                     int64_t now);
