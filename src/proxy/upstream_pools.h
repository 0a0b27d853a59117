/* Builds the pools that a configuration names: each site's origins and parents, and the other
 * nodes of the cluster. A generation owns them. */
#pragma once

#include "base/hash.h"
#include "http/request.h"
#include "origin/limiter.h"
#include "origin/monitor.h"
#include "rules/key.h"
#include "site/config.h"

struct site_pools {
    struct watched_pool origins;
    struct watched_pool parents; /* no pool unless the site has some */
};

/* Addresses and health carry over from `previous`, which may be NULL. False if memory ran out; the
 * pools must be freed either way. */
bool site_pools_init(struct site_pools *pools, const struct site *site,
                     const struct site_pools *previous);
void site_pools_free(struct site_pools *pools);

/* Starts and stops the pools' DNS refreshes and health checks. False if memory ran out. */
bool site_pools_watch(struct site_pools *pools, struct monitor *monitor);
void site_pools_unwatch(struct site_pools *pools);

/* Gives the site's limiter, which outlasts reloads, the limits and origins of a generation that is
 * coming into force. */
void site_pools_activate(const struct site_pools *pools, const struct site *site,
                         struct origin_limiter *limiter);

/* The hash that assigns a URL to a parent or a node. It leaves out the scheme, so that the cache
 * which sees a change is the one that has both the http and the https copy. */
static inline uint64_t upstream_url_hash(struct key_parts url)
{
    return hash_public(hash_public(0, url.host), url.target);
}

/* Queues a PURGE for each parent that may have a copy of a URL which `request` has changed.
 * `via` is the endpoint that carried the request, and so needs none. */
void site_pools_purge_parents(const struct site_pools *pools, const struct site *site,
                              const struct request *request, struct key_parts url,
                              const struct endpoint *via);

/* The other nodes' public ports, by the node's index. A zeroed one has none. */
struct peer_pools {
    struct watched_pool nodes[MOST_NODES];
};

/* As the functions of site_pools. */
bool peer_pools_init(struct peer_pools *pools, const struct cluster_settings *cluster,
                     const struct peer_pools *previous);
void peer_pools_free(struct peer_pools *pools);
bool peer_pools_watch(struct peer_pools *pools, struct monitor *monitor);
void peer_pools_unwatch(struct peer_pools *pools);
