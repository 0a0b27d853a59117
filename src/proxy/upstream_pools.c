#include "proxy/upstream_pools.h"

#include "base/duration.h"

#define PEER_RESOLVE_INTERVAL (30 * SECOND)
#define PEER_IDLE_TIMEOUT MINUTE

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

static struct pool *create_site_pool(const struct site *site, const char *role,
                                     const struct string_list *servers,
                                     struct pool_settings settings, struct pool *previous)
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
        fields.failed ? NULL
                      : create_site_pool(site, "origin", &origin->servers, settings, previous);
    buffer_free(&fields);
    return pool;
}

bool site_pools_init(struct site_pools *pools, const struct site *site,
                     const struct site_pools *previous)
{
    *pools =
        (struct site_pools){.origins = create_origins(site, previous ? previous->origins : NULL)};
    if (site->parents.count == 0)
        return pools->origins != NULL;
    pools->parents =
        create_site_pool(site, "parent", &site->parents,
                         (struct pool_settings){.rule = POOL_HASHED, .connect.ca = site->parent_ca},
                         previous ? previous->parents : NULL);
    return pools->origins && pools->parents;
}

void site_pools_purge_parents(const struct site_pools *pools, const struct site *site,
                              const struct request *request, struct key_parts url,
                              const struct endpoint *via)
{
    struct pool *parents = pools->parents;
    if (!parents || url.target.length == 0 || !site_policy(site, target_path(url.target))->cache)
        return;
    /* A `*` in a PURGE may be a wildcard, and no client may cause a wildcard purge. */
    struct buffer target = {0};
    percent_encode(&target, url.target, "*");
    struct buffer fields = {0};
    field_append(&fields, SPAN("Host"), request->host);
    field_append(&fields, SPAN("X-Forwarded-Proto"),
                 request->secure ? SPAN("https") : SPAN("http"));
    field_append(&fields, SPAN("X-Purge-Method"), SPAN("exact"));
    struct parent_purge purge = {.hash = upstream_url_hash(url),
                                 .target = buffer_span(&target),
                                 .fields = buffer_span(&fields)};
    if (!target.failed && !fields.failed)
        pool_queue_purge(parents, &purge, via);
    buffer_free(&target);
    buffer_free(&fields);
}

struct pool *peer_pool_create(const struct cluster_settings *cluster, size_t node,
                              struct pool *previous)
{
    struct buffer owner = {0};
    buffer_printf(&owner, "node %s: address", cluster->nodes[node].name);
    struct pool_settings settings = {
        .owner = buffer_string(&owner),
        .rule = POOL_BALANCED,
        .connect = {.ca = cluster->ca,
                    .connect_timeout = cluster->node_timeout,
                    .idle_timeout = PEER_IDLE_TIMEOUT},
        .resolve_interval = PEER_RESOLVE_INTERVAL,
    };
    struct string_list address = {.items = &cluster->nodes[node].address, .count = 1};
    struct pool *pool = settings.owner ? pool_create(&address, &settings, previous) : NULL;
    buffer_free(&owner);
    return pool;
}
