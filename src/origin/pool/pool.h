/* A set of interchangeable servers, such as a site's origins or its parents, and the choice between
 * them. Each address of each server's name is a separate endpoint. Any thread may use a pool. */
#pragma once

#include "base/loop.h"
#include "base/string_list.h"
#include "origin/pool/endpoint.h"

struct pool;

enum pool_rule {
    POOL_BALANCED, /* the endpoint with the fewest requests unanswered, and equals in turn */
    POOL_HASHED,   /* the same endpoint for a URL, on every node that lists the same servers */
};

struct pool_settings {
    const char *owner; /* for the log, as "site shop: origin" */
    enum pool_rule rule;
    struct connect_options connect;
    int64_t resolve_interval;
    const char *check_target; /* NULL for no health checks */
    const char *check_fields;
    int64_t check_interval;
    int64_t check_timeout;
};

/* Copies all that it is given. Servers that are also in `previous`, which may be NULL, keep their
 * addresses and their health. NULL if memory ran out. */
struct pool *pool_create(const struct string_list *urls, const struct pool_settings *settings,
                         struct pool *previous);
struct pool *pool_retain(struct pool *pool);
void pool_release(struct pool *pool);

const struct pool_settings *pool_settings(const struct pool *pool);

/* Whether there is more than one endpoint. */
bool pool_has_several(const struct pool *pool);

#define POOL_TRY_LIMIT 16

/* The endpoints of a pool that one request has tried. */
struct pool_search {
    uint64_t hash; /* hash_public of the URL, for POOL_HASHED */
    size_t count;
    uint64_t tried[POOL_TRY_LIMIT]; /* endpoints' ids */
};

/* Returns the best endpoint that the search has not tried, retained; or NULL. */
struct endpoint *pool_choose(struct pool *pool, struct pool_search *search, bool even_if_down);

/* Whether the search has yet to try an endpoint that is up. */
bool pool_has_untried(struct pool *pool, const struct pool_search *search);

/* Looks the endpoint's name up again, since a failure to connect may mean that it has moved. */
void pool_resolve_again(struct pool *pool, const struct endpoint *endpoint);

struct pool_waiter {
    struct pool *pool; /* NULL unless it is in the pool's list */
    struct task *wake;
    LIST_ENTRY(pool_waiter) link;
};

/* If a name with no address is being looked up, returns true and posts `wake` after each lookup
 * until pool_stop_waiting. With `new_only`, only a name's first lookup counts, and only for
 * connect_timeout. */
bool pool_wait_for_dns(struct pool *pool, bool new_only, struct pool_waiter *waiter,
                       struct task *wake);
void pool_stop_waiting(struct pool_waiter *waiter);

/* Queues the purge for the parents that would be asked for its URL, except `informed`, which may be
 * NULL. Until a parent has had it, pool_choose returns NULL where it would choose that parent for
 * that URL. */
void pool_queue_purge(struct pool *pool, const struct parent_purge *purge,
                      const struct endpoint *informed);

/* Visits each endpoint, with the pool locked. A server with no address is visited once, with a
 * NULL endpoint. `problem` is why the last lookup failed, or NULL. */
typedef void pool_visitor(void *context, const char *url, struct endpoint *endpoint,
                          const char *problem);
void pool_each(struct pool *pool, pool_visitor *visit, void *context);

/* The monitor's task is posted when it is set or unset, when a lookup ends, when a purge is queued,
 * and by pool_wake_monitor. Once pool_is_monitored is false, it is not posted again. */
void pool_set_monitor(struct pool *pool, struct task *task);
bool pool_is_monitored(struct pool *pool);
void pool_wake_monitor(struct pool *pool);

/* Starts the lookups that are due. Returns when to call again, or INT64_MAX. */
int64_t pool_refresh_dns(struct pool *pool, int64_t now);
