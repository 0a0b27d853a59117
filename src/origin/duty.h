/* The requests that the monitor makes: health checks and notices. Private to this folder. */
#pragma once

#include "origin/pool.h"

/* Those under way. Zeroed, it may be freed. */
struct duties {
    struct loop *loop;
    struct origin_client *client;
    LIST_HEAD(, duty) list;
};

bool duties_init(struct duties *duties, struct loop *loop);
void duties_free(struct duties *duties);

/* Starts those that are due for an endpoint of a locked pool. Returns when to call again, or
 * INT64_MAX. */
int64_t duties_start(struct duties *duties, struct pool *pool, struct endpoint *endpoint,
                     int64_t now);
