#include "site/host_map.h"

#include "http/uri.h"

const struct site *host_map_add(struct host_map *host_map, struct memory_pool *pool,
                                const char *host, struct site *site)
{
    struct span name = span_of(host);
    if (!span_skip(&name, SPAN("*")))
        return name_table_add(&host_map->exact, pool, name, site);
    host_map->longest_wildcard = MAX(host_map->longest_wildcard, name.length);
    return name_table_add(&host_map->wildcards, pool, name, site);
}

const struct site *config_site_for_host(const struct config *config, struct span host)
{
    const struct host_map *host_map = config->host_map;
    const struct site *site = name_table_find(&host_map->exact, host);

    /* Suffixes longer than any wildcard are not hashed, so a huge dotted host costs little. */
    size_t start =
        host.length > host_map->longest_wildcard ? host.length - host_map->longest_wildcard : 1;
    for (size_t i = start; !site && i < host.length; i++) {
        if (host.data[i] == '.')
            site = name_table_find(&host_map->wildcards, span_after(host, i));
    }
    return site ? site : name_table_find(&host_map->wildcards, SPAN(""));
}

const struct site *config_site_for_host_any_case(const struct config *config, struct span host)
{
    char storage[HOST_LIMIT];
    struct buffer lower = BUFFER_IN(storage);
    buffer_append_lower(&lower, host);
    return config_site_for_host(config, buffer_span(&lower));
}

const struct certificate *config_certificate(const struct config *config, struct span server_name)
{
    const struct site *site =
        server_name.length > 0 ? config_site_for_host(config, server_name) : NULL;
    return site ? site->tls.certificate : NULL;
}
