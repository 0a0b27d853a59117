#include "proxy/purge/invalidation.h"

#include "proxy/request/pipeline.h"
#include "site/key_fingerprint.h"

/* The site whose objects are invalidated, under one configuration. */
struct scope {
    struct proxy *proxy;
    const struct config *config;
    const struct site *site;
    struct tenant *tenant;
};

static void remove_variants(const struct scope *scope, struct span text)
{
    struct key key = key_of(scope->tenant->seed, text);
    struct inflight_shard *shard = inflight_lock(scope->proxy->inflight, key);
    inflight_invalidate(shard, key);
    site_cache_invalidate(scope->tenant->cache, key);
    inflight_unlock(shard);
}

/* A key is what the pipeline has made of a URL, so it must not go through the pipeline again. */
static const struct cache_policy *policy_of(const struct scope *scope, struct span key)
{
    return site_policy(scope->site, target_path(key_split(key).target));
}

/* A compressed variant is never served without its original, so removing it only frees room. */
static void remove_key(const struct scope *scope, struct span text)
{
    remove_variants(scope, text);
    if (!policy_of(scope, text)->compress)
        return;
    for (enum coding coding = CODING_GZIP; coding < CODING_COUNT; coding++) {
        struct buffer key = {0};
        buffer_append(&key, text);
        key_append_coding(&key, coding);
        if (!key.failed)
            remove_variants(scope, buffer_span(&key));
        buffer_free(&key);
    }
}

static void remove_at(const struct scope *scope, struct key_parts url, bool secure,
                      struct span port)
{
    char storage[1024];
    struct buffer key = BUFFER_IN(storage);
    key_append_origin(&key, secure, (struct authority){url.host, port});
    buffer_append(&key, url.target);
    if (!key.failed)
        remove_key(scope, buffer_span(&key));
    buffer_free(&key);
}

/* Removes the URL under both schemes, which are nearly always the same resource. A client that
 * names a port reaches the other scheme at the port of another listener. */
static void remove_url(const struct scope *scope, struct span key)
{
    struct key_parts url = key_split(key);
    bool secure = span_skip(&(struct span){key.data, key.length}, SPAN("https://"));
    bool names_port = url.target.data > url.host.data + url.host.length;
    const struct server_settings *server = &scope->config->server;
    const struct address_list *others = secure ? &server->listen : &server->listen_tls;
    /* Only a purge can find all of a URL's slices. */
    struct purge purge = purge_of_key(key);
    if (policy_of(scope, key)->slice > 0)
        site_cache_purge(scope->tenant->cache, &purge);
    remove_key(scope, key);
    remove_at(scope, url, !secure, SPAN(""));
    for (size_t i = 0; names_port && i < others->count; i++) {
        char storage[sizeof "65535"];
        struct buffer port = BUFFER_IN(storage);
        buffer_append_number(&port, address_port(&others->items[i]));
        remove_at(scope, url, !secure, buffer_span(&port));
    }
}

/* During a move, only a purge can stop an object that is on its way from another node. At other
 * times a purge is avoided, since each has the whole site swept. */
static bool needs_purge(const struct site *site)
{
    return site->placement.copying;
}

/* All nodes are told, whatever the site's placement. This node may not have the latest cluster
 * state, and a node that has missed some changes may still have the site's content. */
static void tell_other_nodes(const struct scope *scope, struct span key)
{
    struct purge_bus *bus = &scope->proxy->purge_bus;
    if (scope->config->cluster.node_count <= 1 && !bus->retired)
        return;
    const char *name = scope->site->name;
    struct buffer text = {0};
    percent_encode(&text, key, "%");
    if (needs_purge(scope->site) || text.failed) {
        struct purge purge = purge_of_key(key);
        purge_bus_publish(bus, name, scope->tenant->cache, &purge);
    } else {
        purge_bus_publish(bus, name, NULL,
                          &(struct purge){PURGE_CHANGE, .text = buffer_span(&text)});
    }
    buffer_free(&text);
}

/* A move may have begun, or a setting changed, while the origin had the request. */
static struct scope latest_scope(const struct request_context *ctx)
{
    const struct generation *latest = proxy_worker_generation_ref(ctx->worker)->generation;
    const struct site *site =
        latest == ctx->generation_ref->generation
            ? NULL
            : config_find_site(latest->config, span_of(ctx->route->site->name));
    struct proxy *proxy = context_proxy(ctx);
    return site ? (struct scope){proxy, latest->config, site, latest->tenants[site->index]}
                : (struct scope){proxy, context_config(ctx), ctx->route->site, ctx->route->tenant};
}

static void invalidate(const struct scope *scope, const struct request_context *ctx,
                       struct span key, const struct endpoint *via)
{
    /* Parents first, so that no fetch from now on brings their old copy back. */
    site_pools_purge_parents(ctx->route->pools, ctx->route->site, &ctx->request, key_split(key),
                             via);
    remove_url(scope, key);
    if (policy_of(scope, key)->cache)
        tell_other_nodes(scope, key);
}

void invalidate_after(const struct request_context *ctx, const struct fields *response,
                      const struct endpoint *via)
{
    static const enum field_id references[] = {FIELD_LOCATION, FIELD_CONTENT_LOCATION};
    struct scope scope = latest_scope(ctx);
    /* If the key settings have changed, the request's keys may miss what has been stored since. */
    if (scope.site != ctx->route->site &&
        site_key_fingerprint(scope.site) != site_key_fingerprint(ctx->route->site))
        purge_bus_publish(&scope.proxy->purge_bus, scope.site->name, scope.tenant->cache,
                          &PURGE_REVALIDATE_ALL);
    invalidate(&scope, ctx, ctx->key.text, via);
    for (size_t i = 0; i < COUNT_OF(references); i++) {
        struct buffer storage = {0};
        struct span key = pipeline_key_in_header(ctx, response, references[i], &storage);
        if (key.data)
            invalidate(&scope, ctx, key, via);
        buffer_free(&storage);
    }
}

void invalidate_for_peer(struct proxy *proxy, const struct generation *generation,
                         const struct site *site, const struct purge *change)
{
    struct scope scope = {proxy, generation->config, site, generation->tenants[site->index]};
    struct buffer key = {0};
    percent_decode(&key, change->text);
    struct purge purge =
        key.failed ? (struct purge){.kind = PURGE_ALL} : purge_of_key(buffer_span(&key));
    if (key.failed || needs_purge(site))
        site_cache_purge(scope.tenant->cache, &purge);
    else
        remove_url(&scope, buffer_span(&key));
    buffer_free(&key);
}
