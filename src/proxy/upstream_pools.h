/* Builds the pools that a configuration names: each site's origins and parents, and the other
 * nodes of the cluster. A generation owns them. */
#pragma once

#include "base/hash.h"
#include "http/request.h"
#include "origin/pool/pool.h"
#include "rules/key.h"
#include "site/config.h"

struct site_pools {
    struct pool *origins;
    struct pool *parents; /* NULL unless the site has some */
};

/* Addresses and health carry over from `previous`, which may be NULL. False if memory ran out; the
 * pools must be released either way. */
bool site_pools_init(struct site_pools *pools, const struct site *site,
                     const struct site_pools *previous);

/* The pool of another node's public port. `previous` is as above. NULL if memory ran out. */
struct pool *peer_pool_create(const struct cluster_settings *cluster, size_t node,
                              struct pool *previous);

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
