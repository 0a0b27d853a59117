#include "proxy/fetch/upstream.h"

#include "base/hash.h"
#include "http/upgrade.h"
#include "proxy/errand/errand.h"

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
    settings.reach.connect_timeout = site->origin.connect_timeout;
    settings.reach.read_timeout = site->origin.read_timeout;
    settings.reach.idle_timeout = site->origin.idle_timeout;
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
        .reach = {.tls_name = origin->host, .ca = origin->ca},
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

bool upstream_init(struct upstream *upstream, const struct site *site,
                   const struct upstream *previous)
{
    *upstream = (struct upstream){
        .origins.pool = create_origins(site, previous ? previous->origins.pool : NULL)};
    if (site->parents.count == 0)
        return upstream->origins.pool != NULL;
    upstream->parents.pool =
        create_pool(site, "parent", &site->parents,
                    (struct pool_settings){.rule = POOL_HASHED, .reach.ca = site->parent_ca},
                    previous ? previous->parents.pool : NULL);
    return upstream->origins.pool && upstream->parents.pool;
}

void upstream_free(struct upstream *upstream)
{
    upstream_unwatch(upstream);
    pool_release(upstream->origins.pool);
    pool_release(upstream->parents.pool);
}

bool upstream_watch(struct upstream *upstream, struct monitor *monitor)
{
    return monitor_watch(monitor, &upstream->origins) && monitor_watch(monitor, &upstream->parents);
}

void upstream_unwatch(struct upstream *upstream)
{
    monitor_unwatch(&upstream->origins);
    monitor_unwatch(&upstream->parents);
}

void upstream_activate(const struct upstream *upstream, const struct site *site, struct gate *gate)
{
    struct gate_limits limits = {.inside = site->origin.max_connections,
                                 .queued = site->origin.max_queue};
    gate_configure(gate, limits, upstream->origins.pool);
}

static const struct upstream *upstream_of(const struct errand *errand)
{
    return &errand->lease->generation->upstreams[errand->site->index];
}

/* A request that this site keeps from its own cache is kept from a parent's, which might answer it
 * from a copy or store what it brings. One that changes something must be seen there. */
static bool concerns_caches(const struct errand *errand)
{
    const struct request *request = &errand->request;
    if (!method_is_safe(request->method))
        return errand->demand.policy->cache && !request_upgrades(request);
    return method_retrieves(request->method) && !policy_bypass(errand->demand.policy, request) &&
           !request_bypass(request);
}

/* Without the scheme, so that the parent that sees a change is the one that has both copies. */
static uint64_t hash_url(struct key_parts url)
{
    return hash_public(hash_public(0, url.host), url.target);
}

void upstream_plan(const struct errand *errand, enum journey journey, struct itinerary *itinerary)
{
    const struct upstream *upstream = upstream_of(errand);
    *itinerary =
        (struct itinerary){.retries = errand->site->origin.retries, .gate = &errand->tenant->gate};
    node_set donors = journey == JOURNEY_FROM_DONORS ? neighbours_donating(errand) : 0;
    bool has_parents = upstream->parents.pool && concerns_caches(errand);
    if (errand->elsewhere || donors || has_parents)
        itinerary->hash = hash_url(key_split(errand->key.text));
    neighbours_plan(errand, errand->elsewhere, STAGE_NODE, itinerary);
    if (journey == JOURNEY_NODES_ONLY)
        return;
    neighbours_plan(errand, donors, STAGE_DONOR, itinerary);
    if (has_parents)
        itinerary->stages[itinerary->stage_count++] =
            (struct stage){.role = STAGE_PARENT, .pool = upstream->parents.pool};
    itinerary->stages[itinerary->stage_count++] =
        (struct stage){.role = STAGE_ORIGIN, .pool = upstream->origins.pool};
}

void upstream_invalidate(const struct errand *errand, struct key_parts url,
                         const struct endpoint *relay)
{
    struct pool *parents = upstream_of(errand)->parents.pool;
    if (!parents || url.target.length == 0 ||
        !site_policy(errand->site, target_path(url.target))->cache)
        return;
    /* To PURGE a `*` may be a wildcard, which no client may bring about. */
    struct buffer target = {0};
    percent_encode(&target, url.target, "*");
    struct buffer fields = {0};
    field_append(&fields, SPAN("Host"), errand->request.host);
    field_append(&fields, SPAN("X-Forwarded-Proto"),
                 errand->request.secure ? SPAN("https") : SPAN("http"));
    field_append(&fields, SPAN("X-Purge-Method"), SPAN("exact"));
    struct notice notice = {
        .hash = hash_url(url), .target = buffer_span(&target), .fields = buffer_span(&fields)};
    if (!target.failed && !fields.failed)
        pool_notify(parents, &notice, relay);
    buffer_free(&target);
    buffer_free(&fields);
}
