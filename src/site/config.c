#include "site/config.h"

#include <stdlib.h>

#include "base/certificate.h"
#include "http/uri.h"
#include "site/ini/reader.h"
#include "site/settings.h"
#include "site/snapshot.h"

/* Builds the configuration, and frees the document and the errors. */
static struct config *finish(struct document *document, struct config_errors *errors,
                             struct buffer *error_text)
{
    struct config *config = snapshot_build(document, errors);
    errors_report(errors, error_text);
    errors_free(errors);
    document_free(document);
    return config;
}

struct config *config_load(const char *path, struct buffer *error_text)
{
    struct document document = {0};
    struct config_errors errors = {0};
    ini_read_file(path, &config_grammar, &document, &errors);
    return finish(&document, &errors, error_text);
}

struct config *config_for_origin(const char *origin, const char *listen, struct buffer *error_text)
{
    struct document document = {0};
    struct config_errors errors = {0};
    struct source_location source = {"command line", 0};
    struct section *site =
        document_add_section(&document, SPAN("site"), SPAN("default"), SPAN(""), source);
    document_add_entry(&document, site, SPAN("hosts"), SPAN("*"), source);
    document_add_entry(&document, site, SPAN("origin"), span_of(origin), source);
    if (listen) {
        struct section *server =
            document_add_section(&document, SPAN("server"), SPAN(""), SPAN(""), source);
        document_add_entry(&document, server, SPAN("listen"), span_of(listen), source);
    }
    return finish(&document, &errors, error_text);
}

void config_free(struct config *config)
{
    if (!config)
        return;
    for (size_t i = 0; i < config->certificate_count; i++)
        certificate_free(config->certificates[i]);
    memory_pool_free(&config->pool);
    free(config);
}

static bool is_same(const char *a, const char *b)
{
    return strcmp(a ? a : "", b ? b : "") == 0;
}

static bool have_same_nodes(const struct cluster_settings *a, const struct cluster_settings *b)
{
    bool same = a->node_count == b->node_count;
    for (size_t i = 0; same && i < a->node_count; i++)
        same = is_same(a->nodes[i].name, b->nodes[i].name) &&
               is_same(a->nodes[i].address, b->nodes[i].address) &&
               is_same(a->nodes[i].admin, b->nodes[i].admin);
    return same;
}

static bool differs(const struct setting *setting, const struct config *a, const struct config *b)
{
    /* A secret is formatted only as its mask. */
    if (setting->type == &type_secret)
        return !is_same(*(char *const *)(const void *)((const char *)a + setting->offset),
                        *(char *const *)(const void *)((const char *)b + setting->offset));
    struct buffer before = {0};
    struct buffer after = {0};
    setting_format(setting, a, &before);
    setting_format(setting, b, &after);
    bool same = span_equal(buffer_span(&before), buffer_span(&after));
    buffer_free(&before);
    buffer_free(&after);
    return !same;
}

bool config_needs_restart(const struct config *running, const struct config *next,
                          struct buffer *names)
{
    bool needed = running->admin.enabled != next->admin.enabled;
    if (needed)
        buffer_append(names, SPAN("whether there is an [admin] section"));
    if (!have_same_nodes(&running->cluster, &next->cluster)) {
        buffer_printf(names, "%sthe [node] sections", needed ? ", " : "");
        needed = true;
    }
    for (const struct setting *setting = settings; setting < settings + setting_count; setting++) {
        if (!setting->needs_restart || setting->scopes == SCOPE_NODE ||
            !differs(setting, running, next))
            continue;
        buffer_printf(names, "%s%s%s", needed ? ", " : "", setting->name,
                      setting->scopes == SCOPE_ADMIN ? " under [admin]" : "");
        needed = true;
    }
    return needed;
}

bool config_needs_state_dir(const struct config *config)
{
    return config->cache.dir != NULL;
}

const struct site *config_site_for_host(const struct config *config, struct span host)
{
    const struct host_map *host_map = &config->host_map;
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

const struct site *config_find_site(const struct config *config, struct span name)
{
    for (size_t i = 0; i < config->site_count; i++) {
        if (span_equal_nocase(span_of(config->sites[i].name), name))
            return &config->sites[i];
    }
    return NULL;
}

static const struct cache_policy *match_path(const struct site *site, struct span path,
                                             bool lenient)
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

const struct cache_policy *site_literal_policy(const struct site *site, struct span path)
{
    return match_path(site, path, false);
}

const struct cache_policy *site_policy(const struct site *site, struct span path)
{
    const struct cache_policy *policy = match_path(site, path, false);
    if (!site->path_rules || path_is_plain(path))
        return policy;
    char storage[512];
    struct buffer lenient = BUFFER_IN(storage);
    path_append_lenient(&lenient, path);
    bool agreed = !lenient.failed && match_path(site, buffer_span(&lenient), true) == policy;
    buffer_free(&lenient);
    return agreed ? policy : site->uncached_policy;
}

const char *site_exact_host(const struct site *site)
{
    for (size_t i = 0; i < site->hosts.count; i++) {
        if (site->hosts.items[i][0] != '*')
            return site->hosts.items[i];
    }
    return NULL;
}
