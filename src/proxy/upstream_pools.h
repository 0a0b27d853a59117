/* Where a site's requests go when the cache cannot answer them: its parents, then its origins. */
#pragma once

#include "origin/monitor.h"
#include "origin/upstream_plan.h"
#include "rules/key.h"
#include "site/config.h"

struct request_context;

/* One site's pools in one generation. */
struct site_pools {
    struct watched_pool origins;
    struct watched_pool parents; /* no pool unless the site has some */
};

/* Addresses and health carry over from `previous`, which may be NULL. False if memory ran out; it
 * must be freed either way. */
bool site_pools_init(struct site_pools *site_pools, const struct site *site,
                     const struct site_pools *previous);
void site_pools_free(struct site_pools *site_pools);

/* Has the monitor tend the pools, until the second is called. False if memory ran out. */
bool site_pools_watch(struct site_pools *site_pools, struct monitor *monitor);
void site_pools_unwatch(struct site_pools *site_pools);

/* When its generation comes into force. The site's gate lasts from one to the next. */
void site_pools_activate(const struct site_pools *site_pools, const struct site *site,
                         struct origin_limiter *limiter);

enum upstream_mode {
    UPSTREAMS_USUAL,             /* the nodes that the errand is for, if any; parents; origins */
    UPSTREAMS_PEERS_ONLY,        /* since if they fail, this node's cache is to be used */
    UPSTREAMS_WITH_MOVE_SOURCES, /* a move's old nodes; parents; origins */
};

/* The places to try for a routed errand. */
void select_upstreams(const struct request_context *ctx, enum upstream_mode mode,
                      struct upstream_plan *plan);

/* Sees to it that no parent goes on serving a URL that the errand has changed.
 * `relay` carried the errand, and so knows. */
void purge_parents(const struct request_context *ctx, struct key_parts url,
                   const struct endpoint *relay);
