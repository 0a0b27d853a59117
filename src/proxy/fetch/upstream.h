/* Where a site's requests go when the cache cannot answer them: its parents, then its origins. */
#pragma once

#include "origin/course.h"
#include "origin/monitor.h"
#include "rules/key.h"
#include "site/config.h"

struct errand;

/* One site's pools in one generation. */
struct upstream {
    struct watched_pool origins;
    struct watched_pool parents; /* no pool unless the site has some */
};

/* Addresses and health carry over from `previous`, which may be NULL. False if memory ran out; it
 * must be freed either way. */
bool upstream_init(struct upstream *upstream, const struct site *site,
                   const struct upstream *previous);
void upstream_free(struct upstream *upstream);

/* Has the monitor tend the pools, until the second is called. False if memory ran out. */
bool upstream_watch(struct upstream *upstream, struct monitor *monitor);
void upstream_unwatch(struct upstream *upstream);

/* When its generation comes into force. The site's gate lasts from one to the next. */
void upstream_activate(const struct upstream *upstream, const struct site *site, struct gate *gate);

enum journey {
    JOURNEY_USUAL,       /* the nodes that the errand is for, if any; parents; origins */
    JOURNEY_NODES_ONLY,  /* since if they fail, this node's cache is to be used */
    JOURNEY_FROM_DONORS, /* a move's old nodes; parents; origins */
};

/* The places to try for a routed errand. */
void upstream_plan(const struct errand *errand, enum journey journey, struct itinerary *itinerary);

/* Sees to it that no parent goes on serving a URL that the errand has changed.
 * `relay` carried the errand, and so knows. */
void upstream_invalidate(const struct errand *errand, struct key_parts url,
                         const struct endpoint *relay);
