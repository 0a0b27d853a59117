/* The inside of a pool, for this folder only. */
#pragma once

#include "base/memory_pool.h"
#include "origin/pool/pool.h"
#include "origin/pool/resolver.h"

/* One URL from the configuration, with an endpoint for each of its addresses. */
struct pool_server {
    struct pool *pool;
    const char *url;
    uint16_t port;
    struct dns_lookup lookup; /* its host is NULL unless the URL has a name */

    /* Under the pool's lock. */
    struct endpoint **endpoints;
    size_t endpoint_count;
    int64_t lookup_began; /* 0 unless one is under way */
    int64_t lookup_ended; /* 0 before the first */
    const char *problem;  /* with the last lookup, or NULL */
};

struct pool {
    atomic_uint references;
    struct pool_settings settings;
    struct memory_pool memory;
    struct pool_server *servers;
    size_t server_count;
    atomic_size_t endpoint_count;

    pthread_mutex_t lock;
    size_t turn; /* the index of the endpoint that is next among equals */
    LIST_HEAD(, pool_waiter) waiters;
    struct task *monitor_task; /* NULL unless the pool is watched */
};

/* With the pool locked. */
void pool_post_monitor_task(struct pool *pool);

/* NOLINTBEGIN(bugprone-macro-parentheses): it declares `server` and `slot`. */
#define FOR_EACH_ENDPOINT(pool, server, slot)                       \
    for (struct pool_server *server = (pool)->servers;              \
         server < (pool)->servers + (pool)->server_count; server++) \
        for (struct endpoint **slot = server->endpoints;            \
             slot && slot < server->endpoints + server->endpoint_count; slot++)
/* NOLINTEND(bugprone-macro-parentheses) */
