/* A pool's servers, and the DNS lookups that give them endpoints. The choice between them is in
 * load_balancing.c. */
#include "origin/pool/pool.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "base/hash.h"
#include "base/log.h"
#include "base/mutex.h"
#include "http/uri.h"
#include "origin/pool/private.h"

/* How soon a name is looked up again when a request needs it, and in the background after a
 * failure. */
#define SHORTEST_LOOKUP_GAP SECOND
#define FAILED_LOOKUP_GAP (5 * SECOND)

static void release_endpoints(struct endpoint **endpoints, size_t count)
{
    for (size_t i = 0; i < count; i++)
        endpoint_release(endpoints[i]);
    free(endpoints);
}

static void replace_endpoints(struct pool_server *server, struct endpoint **endpoints, size_t count)
{
    server->pool->endpoint_count += count - server->endpoint_count;
    release_endpoints(server->endpoints, server->endpoint_count);
    server->endpoints = endpoints;
    server->endpoint_count = count;
}

static struct endpoint *endpoint_at(const struct pool_server *server, struct address address)
{
    address_set_port(&address, server->port);
    for (size_t i = 0; i < server->endpoint_count; i++) {
        if (address_equal(&server->endpoints[i]->address, &address))
            return endpoint_retain(server->endpoints[i]);
    }
    return endpoint_create(server->pool->settings.owner, server->url, &address,
                           server->lookup.host != NULL);
}

/* An address that the server already has keeps its endpoint, and so its health. */
static bool set_addresses(struct pool_server *server, const struct address *addresses, size_t count)
{
    struct endpoint **endpoints = calloc(count, sizeof(struct endpoint *));
    for (size_t i = 0; endpoints && i < count; i++) {
        if (!(endpoints[i] = endpoint_at(server, addresses[i]))) {
            release_endpoints(endpoints, i);
            return false;
        }
    }
    if (endpoints)
        replace_endpoints(server, endpoints, count);
    return endpoints != NULL;
}

/* The monitor. */

void pool_post_monitor_task(struct pool *pool)
{
    ASSERT_LOCKED(&pool->lock);
    if (pool->monitor_task)
        task_post(pool->monitor_task);
}

void pool_wake_monitor(struct pool *pool)
{
    mutex_lock(&pool->lock);
    pool_post_monitor_task(pool);
    mutex_unlock(&pool->lock);
}

void pool_set_monitor(struct pool *pool, struct task *task)
{
    mutex_lock(&pool->lock);
    ASSERT(!task || !pool->monitor_task);
    pool_post_monitor_task(pool);
    pool->monitor_task = task;
    pool_post_monitor_task(pool);
    mutex_unlock(&pool->lock);
}

bool pool_is_monitored(struct pool *pool)
{
    mutex_lock(&pool->lock);
    bool monitored = pool->monitor_task != NULL;
    mutex_unlock(&pool->lock);
    return monitored;
}

/* DNS. */

static void note_lookup(struct pool_server *server, const char *problem)
{
    const char *owner = server->pool->settings.owner;
    if (problem && !server->problem)
        log_line("%s %s does not resolve%s: %s", owner, server->url,
                 server->endpoint_count > 0 ? ", and keeps its last addresses" : "", problem);
    else if (!problem && server->problem)
        log_line("%s %s resolves again", owner, server->url);
    server->problem = problem;
    server->lookup_began = 0;
    server->lookup_ended = clock_steady();
}

static void on_lookup(struct dns_lookup *lookup, const struct dns_result *result)
{
    struct pool_server *server = CONTAINER_OF(lookup, struct pool_server, lookup);
    struct pool *pool = server->pool;
    mutex_lock(&pool->lock);
    if (result->count == 0)
        note_lookup(server, result->problem);
    else if (set_addresses(server, result->addresses, result->count))
        note_lookup(server, NULL);
    else
        note_lookup(server, "out of memory");
    struct pool_waiter *waiter;
    LIST_FOREACH (waiter, &pool->waiters, link)
        task_post(waiter->wake);
    pool_post_monitor_task(pool);
    mutex_unlock(&pool->lock);
    pool_release(pool);
}

static int64_t lookup_due(const struct pool_server *server, int64_t gap)
{
    if (!server->lookup.host || server->lookup_began)
        return INT64_MAX;
    return server->lookup_ended ? server->lookup_ended + gap : 0;
}

static void look_up_if_due(struct pool_server *server, int64_t gap, bool urgent, int64_t now)
{
    ASSERT_LOCKED(&server->pool->lock);
    /* The lookup cannot end before it has this reference, since it needs the lock. */
    if (lookup_due(server, gap) <= now && dns_lookup_start(&server->lookup, urgent)) {
        server->lookup_began = now;
        pool_retain(server->pool);
    }
}

int64_t pool_refresh_dns(struct pool *pool, int64_t now)
{
    int64_t next = INT64_MAX;
    mutex_lock(&pool->lock);
    for (size_t i = 0; i < pool->server_count; i++) {
        struct pool_server *server = &pool->servers[i];
        int64_t gap = pool->settings.resolve_interval;
        if (server->problem)
            gap = MIN(gap, FAILED_LOOKUP_GAP);
        look_up_if_due(server, gap, false, now);
        int64_t due = lookup_due(server, gap);
        next = MIN(next, due > now ? due : now + SHORTEST_LOOKUP_GAP);
    }
    mutex_unlock(&pool->lock);
    return next;
}

void pool_resolve_again(struct pool *pool, const struct endpoint *endpoint)
{
    mutex_lock(&pool->lock);
    FOR_EACH_ENDPOINT (pool, server, slot) {
        if (*slot == endpoint)
            look_up_if_due(server, SHORTEST_LOOKUP_GAP, false, clock_steady());
    }
    mutex_unlock(&pool->lock);
}

static bool is_worth_waiting_for(struct pool_server *server, bool new_only)
{
    if (server->endpoint_count > 0)
        return false;
    int64_t now = clock_steady();
    look_up_if_due(server, SHORTEST_LOOKUP_GAP, true, now);
    bool is_new = !server->lookup_ended &&
                  now - server->lookup_began < server->pool->settings.connect.connect_timeout;
    return server->lookup_began && (is_new || !new_only);
}

bool pool_wait_for_dns(struct pool *pool, bool new_only, struct pool_waiter *waiter,
                       struct task *wake)
{
    ASSERT(!waiter->pool);
    bool waits = false;
    mutex_lock(&pool->lock);
    for (size_t i = 0; i < pool->server_count; i++)
        waits |= is_worth_waiting_for(&pool->servers[i], new_only);
    if (waits) {
        *waiter = (struct pool_waiter){.pool = pool, .wake = wake};
        LIST_INSERT_HEAD(&pool->waiters, waiter, link);
    }
    mutex_unlock(&pool->lock);
    return waits;
}

void pool_stop_waiting(struct pool_waiter *waiter)
{
    if (!waiter->pool)
        return;
    mutex_lock(&waiter->pool->lock);
    LIST_REMOVE(waiter, link);
    mutex_unlock(&waiter->pool->lock);
    waiter->pool = NULL;
}

/* Creating and releasing. */

static const char *copy_text(struct pool *pool, const char *text)
{
    return text ? memory_pool_copy(&pool->memory, span_of(text)) : NULL;
}

/* Sets `*address` unless the server is given by name. */
static void read_server(struct pool_server *server, const char *url, struct address *address)
{
    struct span rest = span_of(url);
    struct span text;
    struct authority authority;
    bool secure;
    server->url = copy_text(server->pool, url);
    if (!uri_take_origin(&rest, &secure, &text) || !authority_parse(text, &authority)) {
        address_parse(span_of(url), address);
        return;
    }
    server->port = authority_port(authority, secure);
    /* A final dot keeps the resolver from trying its search domains. */
    struct span host = authority.host;
    host.length += host.data[host.length] == '.';
    if (!address_parse_ip(host, address))
        server->lookup = (struct dns_lookup){.host = memory_pool_copy(&server->pool->memory, host),
                                             .done = on_lookup};
}

static void inherit_endpoints(struct pool_server *server, const struct pool_server *before)
{
    struct endpoint **endpoints = calloc(before->endpoint_count + 1, sizeof(struct endpoint *));
    if (!endpoints)
        return;
    for (size_t i = 0; i < before->endpoint_count; i++)
        endpoints[i] = endpoint_retain(before->endpoints[i]);
    replace_endpoints(server, endpoints, before->endpoint_count);
    server->lookup_ended = before->lookup_ended;
    server->problem = before->problem;
}

static void inherit_from(struct pool_server *server, struct pool *previous)
{
    mutex_lock(&previous->lock);
    for (size_t i = 0; i < previous->server_count; i++) {
        if (strcmp(previous->servers[i].url, server->url) == 0)
            inherit_endpoints(server, &previous->servers[i]);
    }
    mutex_unlock(&previous->lock);
}

static bool add_server(struct pool *pool, const char *url, struct pool *previous)
{
    struct pool_server *server = &pool->servers[pool->server_count++];
    struct address address;
    server->pool = pool;
    read_server(server, url, &address);
    if (pool->memory.failed)
        return false;
    if (previous)
        inherit_from(server, previous);
    return server->lookup.host || set_addresses(server, &address, 1);
}

static uint64_t file_version(const char *path)
{
    struct stat status;
    if (!path || stat(path, &status) != 0)
        return 0;
    int64_t facts[] = {(int64_t)status.st_ino, status.st_ctim.tv_sec, status.st_ctim.tv_nsec};
    return hash_span((struct span){(const char *)facts, sizeof facts});
}

struct pool *pool_create(const struct string_list *urls, const struct pool_settings *settings,
                         struct pool *previous)
{
    struct pool *pool = malloc(sizeof *pool);
    if (!pool)
        return NULL;
    *pool =
        (struct pool){.references = 1, .settings = *settings, .lock = PTHREAD_MUTEX_INITIALIZER};
    pool->settings.owner = copy_text(pool, settings->owner);
    pool->settings.connect.tls_name = copy_text(pool, settings->connect.tls_name);
    pool->settings.connect.ca = copy_text(pool, settings->connect.ca);
    pool->settings.connect.ca_version = file_version(settings->connect.ca);
    pool->settings.check_target = copy_text(pool, settings->check_target);
    pool->settings.check_fields = copy_text(pool, settings->check_fields);
    pool->servers = memory_pool_allocate(&pool->memory, urls->count, sizeof *pool->servers);
    bool whole = !pool->memory.failed;
    for (size_t i = 0; whole && i < urls->count; i++)
        whole = add_server(pool, urls->items[i], previous);
    if (whole)
        return pool;
    pool_release(pool);
    return NULL;
}

struct pool *pool_retain(struct pool *pool)
{
    unsigned before = pool->references++;
    ASSERT(before > 0);
    return pool;
}

void pool_release(struct pool *pool)
{
    if (!pool)
        return;
    unsigned before = pool->references--;
    ASSERT(before > 0);
    if (before > 1)
        return;
    ASSERT(LIST_EMPTY(&pool->waiters) && !pool->monitor_task);
    for (size_t i = 0; i < pool->server_count; i++)
        replace_endpoints(&pool->servers[i], NULL, 0);
    memory_pool_free(&pool->memory);
    free(pool);
}

const struct pool_settings *pool_settings(const struct pool *pool)
{
    return &pool->settings;
}

void pool_each(struct pool *pool, pool_visitor *visit, void *context)
{
    mutex_lock(&pool->lock);
    for (size_t i = 0; i < pool->server_count; i++) {
        const struct pool_server *server = &pool->servers[i];
        if (server->endpoint_count == 0)
            visit(context, server->url, NULL, server->problem);
        for (size_t j = 0; j < server->endpoint_count; j++)
            visit(context, server->url, server->endpoints[j], server->problem);
    }
    mutex_unlock(&pool->lock);
}
