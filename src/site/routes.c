#include "site/routes.h"

#include "http/uri.h"

const struct site *routes_add(struct routes *routes, struct memory_pool *pool, const char *host,
                              struct site *site)
{
    struct span name = span_of(host);
    if (!span_skip(&name, SPAN("*")))
        return name_table_add(&routes->exact, pool, name, site);
    routes->longest_wildcard = MAX(routes->longest_wildcard, name.length);
    return name_table_add(&routes->wildcards, pool, name, site);
}

const struct site *config_route(const struct config *config, struct span host)
{
    const struct routes *routes = config->routes;
    const struct site *site = name_table_find(&routes->exact, host);

    /* Suffixes longer than any wildcard are not hashed, so a huge dotted host costs little. */
    size_t start =
        host.length > routes->longest_wildcard ? host.length - routes->longest_wildcard : 1;
    for (size_t i = start; !site && i < host.length; i++) {
        if (host.data[i] == '.')
            site = name_table_find(&routes->wildcards, span_after(host, i));
    }
    return site ? site : name_table_find(&routes->wildcards, SPAN(""));
}

const struct site *config_route_any_case(const struct config *config, struct span host)
{
    char storage[HOST_LIMIT];
    struct buffer lower = BUFFER_IN(storage);
    buffer_append_lower(&lower, host);
    return config_route(config, buffer_span(&lower));
}

const struct certificate *config_certificate(const struct config *config, struct span server_name)
{
    const struct site *site = server_name.length > 0 ? config_route(config, server_name) : NULL;
    return site ? site->tls.certificate : NULL;
}

static const struct cache_policy *match(const struct site *site, struct span path, bool lenient)
{
    const struct cache_policy *policy = &site->policy;
    size_t longest = 0;
    for (const struct path_rule *rule = site->path_rules; rule; rule = rule->next) {
        if (rule->pattern.length >= longest &&
            span_matches_glob(path, lenient ? rule->lenient_pattern : rule->pattern)) {
            policy = &rule->policy;
            longest = rule->pattern.length;
        }
    }
    return policy;
}

const struct cache_policy *site_policy(const struct site *site, struct span path)
{
    const struct cache_policy *policy = match(site, path, false);
    if (!site->path_rules || path_is_plain(path))
        return policy;
    char storage[512];
    struct buffer lenient = BUFFER_IN(storage);
    path_append_lenient(&lenient, path);
    bool agreed = !lenient.failed && match(site, buffer_span(&lenient), true) == policy;
    buffer_free(&lenient);
    return agreed ? policy : site->uncached_policy;
}

static bool includes(const struct string_list *list, const struct string_list *others)
{
    for (size_t i = 0; i < others->count; i++) {
        size_t place = 0;
        while (place < list->count && strcmp(list->items[place], others->items[i]) != 0)
            place++;
        if (place == list->count)
            return false;
    }
    return true;
}

static bool policies_key_alike(const struct cache_policy *a, const struct cache_policy *b)
{
    if (!a->cache || !b->cache)
        return a->cache == b->cache;
    return (a->slice > 0) == (b->slice > 0) && a->sort_query == b->sort_query &&
           includes(&a->ignore_query, &b->ignore_query) &&
           includes(&b->ignore_query, &a->ignore_query);
}

/* A pattern's own text stands for the paths that it matches. */
static bool rules_key_alike(const struct site *site, const struct site *other)
{
    for (const struct path_rule *rule = site->path_rules; rule; rule = rule->next) {
        if (!policies_key_alike(match(site, rule->pattern, false),
                                match(other, rule->pattern, false)))
            return false;
    }
    return true;
}

bool sites_key_alike(const struct site *a, const struct site *b)
{
    return policies_key_alike(&a->policy, &b->policy) && rules_key_alike(a, b) &&
           rules_key_alike(b, a);
}

const char *site_exact_host(const struct site *site)
{
    for (size_t i = 0; i < site->hosts.count; i++) {
        if (site->hosts.items[i][0] != '*')
            return site->hosts.items[i];
    }
    return NULL;
}
