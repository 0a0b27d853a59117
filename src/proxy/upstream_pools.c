#include "proxy/upstream_pools.h"

#include "base/hash.h"
#include "proxy/request/context.h"

static void append_check_fields(struct buffer *out, const struct site *site)
{
    const char *host = site->origin.host ? site->origin.host : site_exact_host(site);
    if (host)
        field_append(out, SPAN("Host"), span_of(host));
    const struct header_rules *rules =
        &site_policy(site, target_path(span_of(site->origin.health_path)))->request_rules;
    header_rules_keep(rules, SPAN("User-Agent: larder-health\r\n"), 0, out);
    header_rules_add(rules, 0, out);
}

static struct pool *create_pool(const struct site *site, const char *role,
                                const struct string_list *servers, struct pool_settings settings,
                                struct pool *previous)
{
    struct buffer owner = {0};
    buffer_printf(&owner, "site %s: %s", site->name, role);
    settings.owner = buffer_string(&owner);
    settings.connect.connect_timeout = site->origin.connect_timeout;
    settings.connect.read_timeout = site->origin.read_timeout;
    settings.connect.idle_timeout = site->origin.idle_timeout;
    settings.resolve_interval = site->origin.resolve_interval;
    struct pool *pool = settings.owner ? pool_create(servers, &settings, previous) : NULL;
    buffer_free(&owner);
    return pool;
}

static struct pool *create_origins(const struct site *site, struct pool *previous)
{
    const struct origin_settings *origin = &site->origin;
    struct buffer fields = {0};
    if (origin->health_path)
        append_check_fields(&fields, site);
    struct pool_settings settings = {
        .rule = POOL_BALANCED,
        .connect = {.tls_name = origin->host, .ca = origin->ca},
        .check_target = origin->health_path,
        .check_fields = buffer_string(&fields),
        .check_interval = origin->health_interval,
        .check_timeout = origin->health_timeout,
    };
    struct pool *pool =
        fields.failed ? NULL : create_pool(site, "origin", &origin->servers, settings, previous);
    buffer_free(&fields);
    return pool;
}

bool site_pools_init(struct site_pools *site_pools, const struct site *site,
                     const struct site_pools *previous)
{
    *site_pools = (struct site_pools){
        .origins.pool = create_origins(site, previous ? previous->origins.pool : NULL)};
    if (site->parents.count == 0)
        return site_pools->origins.pool != NULL;
    site_pools->parents.pool =
        create_pool(site, "parent", &site->parents,
                    (struct pool_settings){.rule = POOL_HASHED, .connect.ca = site->parent_ca},
                    previous ? previous->parents.pool : NULL);
    return site_pools->origins.pool && site_pools->parents.pool;
}

void site_pools_free(struct site_pools *site_pools)
{
    site_pools_unwatch(site_pools);
    pool_release(site_pools->origins.pool);
    pool_release(site_pools->parents.pool);
}

bool site_pools_watch(struct site_pools *site_pools, struct monitor *monitor)
{
    return monitor_watch(monitor, &site_pools->origins) &&
           monitor_watch(monitor, &site_pools->parents);
}

void site_pools_unwatch(struct site_pools *site_pools)
{
    monitor_unwatch(&site_pools->origins);
    monitor_unwatch(&site_pools->parents);
}

void site_pools_activate(const struct site_pools *site_pools, const struct site *site,
                         struct origin_limiter *limiter)
{
    struct limiter_limits limits = {.inside = site->origin.max_connections,
                                    .queued = site->origin.max_queue};
    limiter_configure(limiter, limits, site_pools->origins.pool);
}

/* A request that this site keeps from its own cache is kept from a parent's, which might answer it
 * from a copy or store what it brings. One that changes something must be seen there. */
static bool concerns_caches(const struct request_context *ctx)
{
    if (!method_is_safe(ctx->request.method))
        return ctx->route->policy->cache && ctx->route->action != ROUTE_UPGRADE;
    return ctx->route->action == ROUTE_CACHE;
}

/* Without the scheme, so that the parent that sees a change is the one that has both copies. */
static uint64_t hash_url(struct key_parts url)
{
    return hash_public(hash_public(0, url.host), url.target);
}

void select_upstreams(const struct request_context *ctx, enum upstream_mode mode,
                      struct upstream_plan *plan)
{
    const struct site_pools *site_pools = ctx->route->pools;
    *plan = (struct upstream_plan){.retries = ctx->route->site->origin.retries,
                                   .limiter = &ctx->route->tenant->limiter};
    node_set donors = mode == UPSTREAMS_WITH_MOVE_SOURCES ? move_sources(ctx) : 0;
    bool has_parents = site_pools->parents.pool && concerns_caches(ctx);
    if (ctx->forward_to || donors || has_parents)
        plan->hash = hash_url(key_split(ctx->key.text));
    add_peers(ctx, ctx->forward_to, UPSTREAM_PEER, plan);
    if (mode == UPSTREAMS_PEERS_ONLY)
        return;
    add_peers(ctx, donors, UPSTREAM_MOVE_SOURCE, plan);
    if (has_parents)
        plan->upstreams[plan->upstream_count++] =
            (struct upstream){.kind = UPSTREAM_PARENT, .pool = site_pools->parents.pool};
    plan->upstreams[plan->upstream_count++] =
        (struct upstream){.kind = UPSTREAM_ORIGIN, .pool = site_pools->origins.pool};
}

void purge_parents(const struct request_context *ctx, struct key_parts url,
                   const struct endpoint *relay)
{
    struct pool *parents = ctx->route->pools->parents.pool;
    if (!parents || url.target.length == 0 ||
        !site_policy(ctx->route->site, target_path(url.target))->cache)
        return;
    /* To PURGE a `*` may be a wildcard, which no client may bring about. */
    struct buffer target = {0};
    percent_encode(&target, url.target, "*");
    struct buffer fields = {0};
    field_append(&fields, SPAN("Host"), ctx->request.host);
    field_append(&fields, SPAN("X-Forwarded-Proto"),
                 ctx->request.secure ? SPAN("https") : SPAN("http"));
    field_append(&fields, SPAN("X-Purge-Method"), SPAN("exact"));
    struct parent_purge purge = {
        .hash = hash_url(url), .target = buffer_span(&target), .fields = buffer_span(&fields)};
    if (!target.failed && !fields.failed)
        pool_queue_purge(parents, &purge, relay);
    buffer_free(&target);
    buffer_free(&fields);
}
