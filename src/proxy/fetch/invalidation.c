#include "proxy/fetch/invalidation.h"

#include "site/keying.h"

struct place {
    struct proxy *proxy;
    const struct config *config;
    const struct site *site;
    struct tenant *tenant;
};

static void remove_variants(const struct place *place, struct span text)
{
    struct key key = key_of(place->tenant->seed, text);
    struct board *board = board_lock(place->proxy->flights, key);
    board_invalidate(board, key);
    shelf_invalidate(place->tenant->shelf, key);
    board_unlock(board);
}

static const struct cache_policy *policy_of(const struct place *place, struct span key)
{
    return site_policy(place->site, target_path(key_split(key).target));
}

/* Compressed copies are never served without their original: removing them only frees the room. */
static void remove_key(const struct place *place, struct span text)
{
    remove_variants(place, text);
    if (!policy_of(place, text)->compress)
        return;
    for (enum coding coding = CODING_GZIP; coding < CODING_COUNT; coding++) {
        struct buffer key = {0};
        buffer_append(&key, text);
        key_append_coding(&key, coding);
        if (!key.failed)
            remove_variants(place, buffer_span(&key));
        buffer_free(&key);
    }
}

static void remove_at(const struct place *place, struct key_parts url, bool secure,
                      struct span port)
{
    char storage[1024];
    struct buffer key = BUFFER_IN(storage);
    key_append_origin(&key, secure, (struct authority){url.host, port});
    buffer_append(&key, url.target);
    if (!key.failed)
        remove_key(place, buffer_span(&key));
    buffer_free(&key);
}

/* Also under the other scheme, which is nearly always the same resource. A client that names a port
 * reaches that scheme at the port of another listener. */
static void remove_copies(const struct place *place, struct span key)
{
    struct key_parts url = key_split(key);
    bool secure = span_skip(&(struct span){key.data, key.length}, SPAN("https://"));
    bool names_port = url.target.data > url.host.data + url.host.length;
    const struct server_settings *server = &place->config->server;
    const struct address_list *others = secure ? &server->listen : &server->listen_tls;
    /* Only the ledger can find all of a URL's slices. */
    struct purge purge = purge_of_key(key);
    if (policy_of(place, key)->slice > 0)
        shelf_purge(place->tenant->shelf, &purge);
    remove_key(place, key);
    remove_at(place, url, !secure, SPAN(""));
    for (size_t i = 0; names_port && i < others->count; i++) {
        char storage[sizeof "65535"];
        struct buffer port = BUFFER_IN(storage);
        buffer_append_number(&port, address_port(&others->items[i]));
        remove_at(place, url, !secure, buffer_span(&port));
    }
}

/* A copy on its way from another node can be stopped only by the ledger. A purge is not used
 * otherwise, since each has the whole site swept. */
static bool needs_purge(const struct site *site)
{
    return site->placement.copying;
}

/* Wherever the site is said to be: this node's table may be behind, and a node that has missed some
 * tables may still have the site's content. */
static void tell_other_nodes(const struct place *place, struct span key)
{
    struct herald *herald = &place->proxy->herald;
    if (place->config->cluster.node_count <= 1 && !herald->retired)
        return;
    const char *name = place->site->name;
    struct buffer text = {0};
    percent_encode(&text, key, "%");
    if (needs_purge(place->site) || text.failed) {
        struct purge purge = purge_of_key(key);
        herald_purge(herald, name, place->tenant->shelf, &purge);
    } else {
        herald_purge(herald, name, NULL, &(struct purge){PURGE_CHANGE, .text = buffer_span(&text)});
    }
    buffer_free(&text);
}

/* A move may have begun, or a setting changed, while the origin had the request. */
static struct place latest_place(const struct errand *errand)
{
    const struct generation *latest = proxy_worker_lease(errand->worker)->generation;
    const struct site *site = latest == errand->lease->generation
                                  ? NULL
                                  : config_find_site(latest->config, span_of(errand->site->name));
    struct proxy *proxy = errand_proxy(errand);
    return site ? (struct place){proxy, latest->config, site, latest->tenants[site->index]}
                : (struct place){proxy, errand_config(errand), errand->site, errand->tenant};
}

static void invalidate(const struct place *place, const struct errand *errand, struct span key,
                       const struct endpoint *relay)
{
    /* Parents first, so that no fetch from now on brings their old copy back. */
    upstream_invalidate(errand, key_split(key), relay);
    remove_copies(place, key);
    if (policy_of(place, key)->cache)
        tell_other_nodes(place, key);
}

void invalidate_after(const struct errand *errand, const struct fields *response,
                      const struct endpoint *relay)
{
    static const enum field_id references[] = {FIELD_LOCATION, FIELD_CONTENT_LOCATION};
    struct place place = latest_place(errand);
    /* The errand's keys are then not those of what has been stored meanwhile. */
    if (place.site != errand->site && site_keying(place.site) != site_keying(errand->site))
        herald_purge(&place.proxy->herald, place.site->name, place.tenant->shelf, &DOUBT);
    invalidate(&place, errand, errand->key.text, relay);
    for (size_t i = 0; i < COUNT_OF(references); i++) {
        struct buffer key = {0};
        if (errand_key_named_by(errand, response, references[i], &key))
            invalidate(&place, errand, buffer_span(&key), relay);
        buffer_free(&key);
    }
}

void invalidate_as_told(struct proxy *proxy, const struct generation *generation,
                        const struct site *site, const struct purge *change)
{
    struct place place = {proxy, generation->config, site, generation->tenants[site->index]};
    struct buffer key = {0};
    percent_decode(&key, change->text);
    struct purge purge =
        key.failed ? (struct purge){.kind = PURGE_ALL} : purge_of_key(buffer_span(&key));
    if (key.failed || needs_purge(site))
        shelf_purge(place.tenant->shelf, &purge);
    else
        remove_copies(&place, buffer_span(&key));
    buffer_free(&key);
}
