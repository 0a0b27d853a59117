/* A pool's members and their addresses. The choice between them is in pool_choice.c. */
#include "origin/pool.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "base/hash.h"
#include "base/log.h"
#include "origin/pool_private.h"

/* How soon a name is looked up again: for a request's sake, and unasked after a failure. */
#define SHORTEST_LOOKUP_GAP SECOND
#define FAILED_LOOKUP_GAP (5 * SECOND)

static void release_endpoints(struct endpoint **endpoints, size_t count)
{
    for (size_t i = 0; i < count; i++)
        endpoint_release(endpoints[i]);
    free(endpoints);
}

static void replace_endpoints(struct member *member, struct endpoint **endpoints, size_t count)
{
    member->pool->endpoint_count += count - member->endpoint_count;
    release_endpoints(member->endpoints, member->endpoint_count);
    member->endpoints = endpoints;
    member->endpoint_count = count;
}

static struct endpoint *endpoint_at(const struct member *member, struct address address)
{
    address_set_port(&address, member->port);
    for (size_t i = 0; i < member->endpoint_count; i++) {
        if (address_equal(&member->endpoints[i]->address, &address))
            return endpoint_retain(member->endpoints[i]);
    }
    return endpoint_create(member->pool->settings.owner, member->url, &address,
                           member->lookup.host != NULL);
}

/* An address that the member has already keeps its endpoint. */
static bool set_addresses(struct member *member, const struct address *addresses, size_t count)
{
    struct endpoint **endpoints = calloc(count, sizeof(struct endpoint *));
    for (size_t i = 0; endpoints && i < count; i++) {
        if (!(endpoints[i] = endpoint_at(member, addresses[i]))) {
            release_endpoints(endpoints, i);
            return false;
        }
    }
    if (endpoints)
        replace_endpoints(member, endpoints, count);
    return endpoints != NULL;
}

/* Names. */

void pool_wake_monitor(struct pool *pool)
{
    if (pool->tend)
        task_post(pool->tend);
}

static void note_lookup(struct member *member, const char *problem)
{
    const char *owner = member->pool->settings.owner;
    if (problem && !member->problem)
        log_line("%s %s does not resolve%s: %s", owner, member->url,
                 member->endpoint_count > 0 ? ", and keeps its last addresses" : "", problem);
    else if (!problem && member->problem)
        log_line("%s %s resolves again", owner, member->url);
    member->problem = problem;
    member->lookup_began = 0;
    member->lookup_ended = clock_steady();
}

static void on_lookup(struct lookup *lookup, const struct resolution *resolution)
{
    struct member *member = CONTAINER_OF(lookup, struct member, lookup);
    struct pool *pool = member->pool;
    pthread_mutex_lock(&pool->lock);
    if (resolution->count == 0)
        note_lookup(member, resolution->problem);
    else if (set_addresses(member, resolution->addresses, resolution->count))
        note_lookup(member, NULL);
    else
        note_lookup(member, "out of memory");
    struct pool_waiter *waiter;
    LIST_FOREACH (waiter, &pool->waiters, link)
        task_post(waiter->wake);
    pool_wake_monitor(pool);
    pthread_mutex_unlock(&pool->lock);
    pool_release(pool);
}

static int64_t lookup_due(const struct member *member, int64_t gap)
{
    if (!member->lookup.host || member->lookup_began)
        return INT64_MAX;
    return member->lookup_ended ? member->lookup_ended + gap : 0;
}

static void look_up_if_due(struct member *member, int64_t gap, bool urgent, int64_t now)
{
    /* The lookup cannot end before it has this reference, since it needs the lock. */
    if (lookup_due(member, gap) <= now && lookup_start(&member->lookup, urgent)) {
        member->lookup_began = now;
        pool_retain(member->pool);
    }
}

int64_t pool_refresh_names(struct pool *pool, int64_t now)
{
    int64_t next = INT64_MAX;
    for (size_t i = 0; i < pool->member_count; i++) {
        struct member *member = &pool->members[i];
        int64_t gap = pool->settings.resolve_interval;
        if (member->problem)
            gap = MIN(gap, FAILED_LOOKUP_GAP);
        look_up_if_due(member, gap, false, now);
        int64_t due = lookup_due(member, gap);
        next = MIN(next, due > now ? due : now + SHORTEST_LOOKUP_GAP);
    }
    return next;
}

void pool_doubt(struct pool *pool, const struct endpoint *endpoint)
{
    pthread_mutex_lock(&pool->lock);
    FOR_EACH_ENDPOINT (pool, member, slot) {
        if (*slot == endpoint)
            look_up_if_due(member, SHORTEST_LOOKUP_GAP, false, clock_steady());
    }
    pthread_mutex_unlock(&pool->lock);
}

static bool is_worth_awaiting(struct member *member, bool new_only)
{
    if (member->endpoint_count > 0)
        return false;
    int64_t now = clock_steady();
    look_up_if_due(member, SHORTEST_LOOKUP_GAP, true, now);
    bool is_new = !member->lookup_ended &&
                  now - member->lookup_began < member->pool->settings.reach.connect_timeout;
    return member->lookup_began && (is_new || !new_only);
}

bool pool_await_names(struct pool *pool, bool new_only, struct pool_waiter *waiter,
                      struct task *wake)
{
    bool waits = false;
    pthread_mutex_lock(&pool->lock);
    for (size_t i = 0; i < pool->member_count; i++)
        waits |= is_worth_awaiting(&pool->members[i], new_only);
    if (waits) {
        *waiter = (struct pool_waiter){.pool = pool, .wake = wake};
        LIST_INSERT_HEAD(&pool->waiters, waiter, link);
    }
    pthread_mutex_unlock(&pool->lock);
    return waits;
}

void pool_stop_waiting(struct pool_waiter *waiter)
{
    if (!waiter->pool)
        return;
    pthread_mutex_lock(&waiter->pool->lock);
    LIST_REMOVE(waiter, link);
    pthread_mutex_unlock(&waiter->pool->lock);
    waiter->pool = NULL;
}

/* Making and unmaking. */

static const char *keep(struct pool *pool, const char *text)
{
    return text ? memory_pool_copy(&pool->memory, span_of(text)) : NULL;
}

/* Sets `*address` unless the server is given by name. */
static void read_server(struct member *member, const char *url, struct address *address)
{
    struct span rest = span_of(url);
    struct span text;
    struct authority authority;
    bool secure;
    uint64_t port;
    member->url = keep(member->pool, url);
    if (!uri_take_origin(&rest, &secure, &text) || !authority_parse(text, &authority)) {
        address_parse(span_of(url), address);
        return;
    }
    if (!span_to_number(authority.port, &port))
        port = secure ? 443 : 80;
    member->port = (uint16_t)port;
    /* A final dot keeps the resolver from trying its search domains. */
    struct span host = authority.host;
    host.length += host.data[host.length] == '.';
    if (!address_parse_ip(host, address))
        member->lookup = (struct lookup){memory_pool_copy(&member->pool->memory, host), on_lookup};
}

static void inherit(struct member *member, const struct member *before)
{
    struct endpoint **endpoints = calloc(before->endpoint_count + 1, sizeof(struct endpoint *));
    if (!endpoints)
        return;
    for (size_t i = 0; i < before->endpoint_count; i++)
        endpoints[i] = endpoint_retain(before->endpoints[i]);
    replace_endpoints(member, endpoints, before->endpoint_count);
    member->lookup_ended = before->lookup_ended;
    member->problem = before->problem;
}

static void inherit_from(struct member *member, struct pool *previous)
{
    pthread_mutex_lock(&previous->lock);
    for (size_t i = 0; i < previous->member_count; i++) {
        if (strcmp(previous->members[i].url, member->url) == 0)
            inherit(member, &previous->members[i]);
    }
    pthread_mutex_unlock(&previous->lock);
}

static bool add_member(struct pool *pool, const char *url, struct pool *previous)
{
    struct member *member = &pool->members[pool->member_count++];
    struct address address;
    member->pool = pool;
    read_server(member, url, &address);
    if (pool->memory.failed)
        return false;
    if (previous)
        inherit_from(member, previous);
    return member->lookup.host || set_addresses(member, &address, 1);
}

static uint64_t file_version(const char *path)
{
    struct stat status;
    if (!path || stat(path, &status) != 0)
        return 0;
    int64_t facts[] = {(int64_t)status.st_ino, status.st_ctim.tv_sec, status.st_ctim.tv_nsec};
    return hash_span((struct span){(const char *)facts, sizeof facts});
}

struct pool *pool_create(const struct string_list *servers, const struct pool_settings *settings,
                         struct pool *previous)
{
    struct pool *pool = malloc(sizeof *pool);
    if (!pool)
        return NULL;
    *pool =
        (struct pool){.references = 1, .settings = *settings, .lock = PTHREAD_MUTEX_INITIALIZER};
    pool->settings.owner = keep(pool, settings->owner);
    pool->settings.reach.tls_name = keep(pool, settings->reach.tls_name);
    pool->settings.reach.ca = keep(pool, settings->reach.ca);
    pool->settings.reach.ca_version = file_version(settings->reach.ca);
    pool->settings.check_target = keep(pool, settings->check_target);
    pool->settings.check_fields = keep(pool, settings->check_fields);
    pool->members = memory_pool_allocate(&pool->memory, servers->count, sizeof *pool->members);
    bool whole = !pool->memory.failed;
    for (size_t i = 0; whole && i < servers->count; i++)
        whole = add_member(pool, servers->items[i], previous);
    if (whole)
        return pool;
    pool_release(pool);
    return NULL;
}

struct pool *pool_retain(struct pool *pool)
{
    pool->references++;
    return pool;
}

void pool_release(struct pool *pool)
{
    if (!pool || --pool->references > 0)
        return;
    for (size_t i = 0; i < pool->member_count; i++)
        replace_endpoints(&pool->members[i], NULL, 0);
    memory_pool_free(&pool->memory);
    free(pool);
}

const struct pool_settings *pool_settings(const struct pool *pool)
{
    return &pool->settings;
}

void pool_each(struct pool *pool, pool_visitor *visit, void *context)
{
    pthread_mutex_lock(&pool->lock);
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        if (member->endpoint_count == 0)
            visit(context, member->url, NULL, member->problem);
        for (size_t j = 0; j < member->endpoint_count; j++)
            visit(context, member->url, member->endpoints[j], member->problem);
    }
    pthread_mutex_unlock(&pool->lock);
}
