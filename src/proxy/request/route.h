/* What the pipeline (pipeline.h) has decided about a request. It does not change afterwards. */
#pragma once

#include "proxy/generation.h"
#include "rules/cache_request.h"
#include "rules/key.h"

/* Who is asking. */
enum request_role {
    ROLE_CLIENT,
    ROLE_WARMING,    /* a warming job of this node's */
    ROLE_PEER,       /* another node, on behalf of its client */
    ROLE_PEER_COPY,  /* another node, for a stored copy of a site that is moving there */
    ROLE_SUBREQUEST, /* another exchange, for part of its body */
};

static inline bool role_is_peer(enum request_role role)
{
    return role == ROLE_PEER || role == ROLE_PEER_COPY;
}

/* What is to be done. */
enum route_action {
    ROUTE_LOCAL,      /* the pipeline ended early, with a local response */
    ROUTE_CACHE,      /* look in the cache, and fetch on a miss */
    ROUTE_CACHE_ONLY, /* answer with a fresh stored copy as it is, or not at all */
    ROUTE_PASS,       /* send the request upstream without looking in the cache */
    ROUTE_UPGRADE,    /* the same, for a request that may switch protocols */
    ROUTE_PURGE,
};

struct route {
    enum request_role role;
    enum route_action action;

    /* A local response has these too, unless no site has the request's host. */
    const struct site *site;
    struct tenant *tenant;
    const struct cache_policy *policy;

    struct cache_request cache_request;
    const char *bypass; /* why the cache is left out, as a token for Cache-Status; or NULL */
    enum coding coding; /* the one that the client prefers, if the policy has `compress` */
    struct key key;     /* of the URL */

    const struct site_pools *pools; /* the parents and origins */
    node_set serving_peers;         /* the nodes that serve the site, if this node should forward */
};

static inline bool route_uses_cache(const struct route *route)
{
    return route->action == ROUTE_CACHE || route->action == ROUTE_CACHE_ONLY;
}
