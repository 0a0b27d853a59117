/* The requests that the monitor makes: health checks and notices. Private to this folder. */
#pragma once

#include "origin/pool/pool.h"

/* Those under way. Zeroed, it may be freed. */
struct probes {
    struct loop *loop;
    struct origin_client *client;
    LIST_HEAD(, probe) list;
};

bool probes_init(struct probes *probes, struct loop *loop);
void probes_free(struct probes *probes);

/* Starts those that are due for an endpoint of a locked pool. Returns when to call again, or
 * INT64_MAX. */
int64_t probes_start(struct probes *probes, struct pool *pool, struct endpoint *endpoint,
                     int64_t now);
