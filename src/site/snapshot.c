#include "site/snapshot.h"

#include <stdlib.h>

#include "base/spelling.h"
#include "http/uri.h"
#include "site/ini/section.h"
#include "site/nodes.h"
#include "site/pem_file.h"
#include "site/settings.h"
#include "site/shares.h"

/* Suggesting a site's name compares it with every site, so it stops after this many errors. */
#define MOST_ERRORS_WITH_SUGGESTIONS 50

/* A section, and what its heading means. */
struct parsed_section {
    const struct section *section;
    enum scope scope;  /* 0 if the kind is unknown */
    bool repeated;     /* a repeated section is only checked */
    struct site *site; /* of a [site NAME] */
    const struct entry *tls_cert;
    const struct entry *tls_key;
};

struct builder {
    struct config *config;
    struct section_context context;
    json_t *overrides;
    struct site defaults;
    struct given_entries given_by_defaults;
    struct parsed_section *sections;
    size_t section_count;
    struct name_table headings;           /* the sections, by heading_key */
    struct source_location *host_sources; /* for each site, where its hosts were written */
    struct name_table pairs; /* places in config.certificates, by the paths of the two files */
    struct memory_pool scratch;
};

/* These two return NULL, or what is wrong. */

static const char *check_site_name(struct span name)
{
    if (!value_has_only(name, "._-"))
        return "can have only letters, digits, \".\", \"_\" and \"-\"; list host names in hosts";
    if (span_equal(name, SPAN(".")) || span_equal(name, SPAN("..")))
        return "cannot be only dots";
    return NULL;
}

static const char *check_pattern(struct span pattern)
{
    if (pattern.data[0] != '/' && pattern.data[0] != '*')
        return "must start with / or *, and a site's name cannot have spaces";
    if (span_contains(pattern, '?'))
        return "has a \"?\", but paths are matched without their query and * is the only wildcard";
    if (!span_is_all(pattern, ascii_is_visible))
        return "must be one pattern, written as clients send it: with %20 for a space, and "
               "likewise for all that is not ASCII";
    return NULL;
}

static enum scope check_site_heading(const struct section *section, struct config_errors *errors)
{
    struct span name = span_of(section->name);
    struct span pattern = span_of(section->pattern);
    const char *problem = check_site_name(name);
    if (name.length == 0)
        errors_add(errors, section->source, NULL, "a site needs a name, as in [site shop]");
    else if (problem)
        errors_add(errors, section->source, NULL, "the site name %s %s", errors_quote(errors, name),
                   problem);
    if (pattern.length == 0)
        return SCOPE_SITE;
    problem = check_pattern(pattern);
    if (problem)
        errors_add(errors, section->source, NULL, "the path pattern %s %s",
                   errors_quote(errors, pattern), problem);
    return SCOPE_PATH;
}

static enum scope check_node_heading(const struct section *section, struct config_errors *errors)
{
    struct value_input input = {.source = section->source, .errors = errors};
    if (section->name[0] == '\0' || section->pattern[0] != '\0')
        errors_add(errors, section->source, NULL,
                   "a node needs a name of one word, as in [node a]");
    else
        value_check_node_name(&input, span_of(section->name));
    return SCOPE_NODE;
}

/* As section_find_kind, and also checks the name and the pattern that follow the kind. */
static enum scope heading_scope(const struct section *section, struct config_errors *errors)
{
    enum scope scope = section_find_kind(&config_grammar, section, errors);
    if (scope == SCOPE_SITE)
        return check_site_heading(section, errors);
    if (scope == SCOPE_NODE)
        return check_node_heading(section, errors);
    if (scope && section->name[0] != '\0') {
        struct buffer heading = {0};
        grammar_describe_scopes(&config_grammar, scope, &heading);
        errors_add(
            errors, section->source, NULL, "%s takes no name, but %s follows it",
            errors_phrase(errors, &heading),
            errors_quote(errors, grammar_cut_secret(&config_grammar, span_of(section->name))));
    }
    return scope;
}

/* The same for two headings exactly when they name the same section. */
static struct span heading_key(struct builder *builder, enum scope scope, const char *name,
                               const char *pattern)
{
    struct buffer key = {0};
    buffer_printf(&key, "%d %s ", scope, pattern);
    buffer_append_lower(&key, span_of(name));
    const char *kept = memory_pool_take(&builder->scratch, &key);
    return span_of(kept ? kept : "");
}

static void read_headings(struct builder *builder, const struct document *document)
{
    struct config_errors *errors = builder->context.errors;
    for (const struct section *section = document->sections; section; section = section->next) {
        struct parsed_section *parsed = &builder->sections[builder->section_count++];
        *parsed =
            (struct parsed_section){.section = section, .scope = heading_scope(section, errors)};
        if (!parsed->scope)
            continue;
        struct span key = heading_key(builder, parsed->scope, section->name, section->pattern);
        const struct parsed_section *first =
            name_table_add(&builder->headings, &builder->scratch, key, parsed);
        parsed->repeated = first != NULL;
        if (first)
            errors_add(errors, section->source, NULL,
                       "repeated section; it already begins on line %u",
                       first->section->source.line);
    }
}

static void read_own_settings(struct builder *builder, struct parsed_section *parsed)
{
    section_apply(&builder->context, parsed->section, parsed->scope, builder->config);
    builder->config->admin.enabled |= parsed->scope == SCOPE_ADMIN;
    parsed->tls_cert = section_find_entry(parsed->section, "tls_cert");
    parsed->tls_key = section_find_entry(parsed->section, "tls_key");
}

static void read_node(struct builder *builder, struct parsed_section *parsed)
{
    struct cluster_settings *cluster = &builder->config->cluster;
    struct config_errors *errors = builder->context.errors;
    const struct section *section = parsed->section;
    struct node_settings node = {memory_pool_copy(builder->context.pool, span_of(section->name)),
                                 .index = cluster->node_count};
    struct given_entries given = section_apply(&builder->context, section, parsed->scope, &node);
    for (size_t i = 0; i < setting_count; i++) {
        if (settings[i].required && settings[i].scopes == SCOPE_NODE && !given.entries[i])
            errors_add(errors, section->source, settings[i].name, "missing; every node needs one");
    }
    if (cluster->node_count == MOST_NODES)
        errors_add(errors, section->source, NULL, "a cluster can have only %d nodes", MOST_NODES);
    else if (!parsed->repeated && node.name)
        cluster->nodes[cluster->node_count++] = node;
}

static void check_cluster(struct builder *builder)
{
    struct config *config = builder->config;
    struct config_errors *errors = builder->context.errors;
    const struct parsed_section *first = builder->sections;
    if (config->cluster.node_count == 0 || !config->server.node)
        return;
    while (first->scope != SCOPE_NODE)
        first++;
    struct source_location source = first->section->source;
    const struct node_settings *self = config_find_node(config, span_of(config->server.node));
    if (self)
        config->cluster.self = self->index;
    else
        errors_add(errors, source, NULL,
                   "there is no [node %s] section; set node under [server] to this node's name",
                   config->server.node);
    if (!config->cluster.secret)
        errors_add(errors, source, "secret", "missing; nodes need one, under [cluster]");
    if (!config->admin.enabled)
        errors_add(errors, source, NULL,
                   "a node needs an [admin] section, for other nodes to call");
}

static void read_defaults(struct builder *builder, struct parsed_section *parsed)
{
    struct given_entries given =
        section_apply(&builder->context, parsed->section, parsed->scope, &builder->defaults);
    if (!parsed->repeated)
        builder->given_by_defaults = given;
}

static void check_required(struct builder *builder, const struct section *section,
                           const struct given_entries *given)
{
    struct config_errors *errors = builder->context.errors;
    for (size_t i = 0; i < setting_count; i++) {
        if (settings[i].required && (settings[i].scopes & SCOPE_SITE) && !given->entries[i] &&
            !builder->given_by_defaults.entries[i])
            errors_add(errors, section->source, settings[i].name,
                       "missing; the site %s needs one, here or in [defaults]",
                       errors_quote(errors, span_of(section->name)));
    }
}

/* Returns the site that already has the host or wildcard, or NULL. */
static const struct site *map_host(struct config *config, struct span host, struct site *site)
{
    struct host_map *map = &config->host_map;
    if (!span_skip(&host, SPAN("*")))
        return name_table_add(&map->exact, &config->pool, host, site);
    map->longest_wildcard = MAX(map->longest_wildcard, host.length);
    return name_table_add(&map->wildcards, &config->pool, host, site);
}

static void claim_hosts(struct builder *builder, struct site *site, const struct section *section,
                        const struct given_entries *given)
{
    struct config_errors *errors = builder->context.errors;
    const struct setting *hosts = setting_find(SPAN("hosts"), SCOPE_SITE);
    const struct entry *entry = given->entries[hosts - settings];
    struct source_location source = entry ? entry->source : section->source;
    builder->host_sources[site->index] = source;
    /* A name that is missing or malformed has been reported already. */
    if (!entry && site->name[0] != '\0' && value_has_only(span_of(site->name), "._-"))
        section_set(&builder->context, hosts, site->name, source, site);

    for (size_t i = 0; i < site->hosts.count; i++) {
        struct span host = span_of(site->hosts.items[i]);
        const struct site *owner = map_host(builder->config, host, site);
        if (owner == site) {
            errors_add(errors, source, hosts->name, "%s is listed twice",
                       errors_quote(errors, host));
        } else if (owner) {
            unsigned line = builder->host_sources[owner->index].line;
            errors_add(errors, source, hosts->name, "%s is already claimed by the site %s%s",
                       errors_quote(errors, host), errors_quote(errors, span_of(owner->name)),
                       line > 0 ? errors_format(errors, " on line %u", line) : "");
        }
    }
}

static const struct entry *entry_for(const struct builder *builder,
                                     const struct given_entries *given, struct span name)
{
    size_t index = (size_t)(setting_find(name, SCOPE_SITE) - settings);
    return given->entries[index] ? given->entries[index]
                                 : builder->given_by_defaults.entries[index];
}

/* `ram` has no effect in the default mode, so it is an error unless `partition` is stated. */
static void check_share_applies(struct builder *builder, const struct site *site,
                                const struct given_entries *given)
{
    const struct entry *ram = given->entries[setting_find(SPAN("ram"), SCOPE_SITE) - settings];
    if (ram && site->ram.amount > 0 && !entry_for(builder, given, SPAN("partition")))
        errors_add(builder->context.errors, ram->source, "ram",
                   "needs partition = static; a shared site has ram_min and ram_max");
}

/* Where the site's share of RAM was set, which may be in its overrides. */
static struct source_location share_source(const struct builder *builder, const struct site *site,
                                           const struct given_entries *given,
                                           const struct section *section)
{
    static const char *const names[] = {[PARTITION_SHARED] = "ram_min",
                                        [PARTITION_STATIC] = "ram",
                                        [PARTITION_EXCLUSIVE] = "partition"};
    const struct entry *entry = entry_for(builder, given, span_of(names[site->partition]));
    return entry ? entry->source : section->source;
}

static void read_site(struct builder *builder, struct parsed_section *parsed)
{
    struct config *config = builder->config;
    struct site site = builder->defaults;
    struct given_entries given =
        section_apply(&builder->context, parsed->section, parsed->scope, &site);
    site.name = memory_pool_copy(builder->context.pool, span_of(parsed->section->name));
    if (parsed->repeated || !site.name)
        return;
    site.index = config->site_count++;
    site.share_source = share_source(builder, &site, &given, parsed->section);
    parsed->site = &config->sites[site.index];
    *parsed->site = site;
    check_required(builder, parsed->section, &given);
    parsed->tls_cert = entry_for(builder, &given, SPAN("tls_cert"));
    parsed->tls_key = entry_for(builder, &given, SPAN("tls_key"));
    if (site.tls.key && !parsed->tls_cert)
        errors_add(builder->context.errors, parsed->section->source, "tls_cert",
                   "missing; the site has a tls_key");
    check_share_applies(builder, parsed->site, &given);
    const struct entry *nodes = entry_for(builder, &given, SPAN("nodes"));
    site_place(parsed->site, config, nodes ? nodes->source : parsed->section->source,
               builder->overrides, builder->context.errors);
    claim_hosts(builder, parsed->site, parsed->section, &given);
}

static void refuse_unknown_site(struct builder *builder, const struct section *section)
{
    struct config_errors *errors = builder->context.errors;
    struct spelling spelling = {.typed = span_of(section->name)};
    if (errors->count < MOST_ERRORS_WITH_SUGGESTIONS) {
        for (size_t i = 0; i < builder->config->site_count; i++)
            spelling_offer(&spelling, builder->config->sites[i].name);
    }
    errors_add(errors, section->source, NULL, "the site %s has no [site NAME] section of its own%s",
               errors_quote(errors, spelling.typed), errors_suggest(errors, spelling.nearest));
}

static void add_path_rule(struct memory_pool *pool, struct site *site, struct span pattern,
                          const struct cache_policy *policy)
{
    struct buffer lenient = {0};
    path_append_lenient(&lenient, pattern);
    struct path_rule *rule = memory_pool_allocate(pool, 1, sizeof *rule);
    const char *copy = memory_pool_copy(pool, pattern);
    const char *lenient_copy = memory_pool_take(pool, &lenient);
    if (!site->uncached_policy)
        site->uncached_policy = memory_pool_allocate(pool, 1, sizeof *policy);
    if (!rule || !copy || !lenient_copy || !site->uncached_policy)
        return;
    *rule = (struct path_rule){site->path_rules, span_of(copy), span_of(lenient_copy), *policy};
    site->path_rules = rule;
    *site->uncached_policy = site->policy;
    site->uncached_policy->cache = false;
}

static void read_path(struct builder *builder, struct parsed_section *parsed)
{
    const struct section *section = parsed->section;
    const struct parsed_section *parent =
        name_table_find(&builder->headings, heading_key(builder, SCOPE_SITE, section->name, ""));
    struct site *site = parent ? parent->site : NULL;
    if (!site)
        refuse_unknown_site(builder, section);

    struct site here = site ? *site : builder->defaults;
    section_apply(&builder->context, section, parsed->scope, &here);
    if (site)
        add_path_rule(builder->context.pool, site, span_of(section->pattern), &here.policy);
}

static void read_each(struct builder *builder, unsigned scopes,
                      void (*read_section)(struct builder *builder, struct parsed_section *parsed))
{
    for (size_t i = 0; i < builder->section_count; i++) {
        if (builder->sections[i].scope & scopes)
            read_section(builder, &builder->sections[i]);
    }
}

/* Stops at the first node with an error, since the others would often repeat it. */
static void check_shares(struct builder *builder)
{
    const struct config *config = builder->config;
    struct config_errors *errors = builder->context.errors;
    size_t before = errors->count;
    for (node_set nodes = config_all_nodes(config); nodes && errors->count == before;) {
        struct node_sites node_sites;
        if (node_sites_list(&node_sites, config, node_set_take(&nodes), &builder->scratch))
            shares_check(&node_sites, errors);
    }
}

/* `parsed` has the entries that name the two files. Each pair is read, and its problem reported,
 * only once, however many sites name it. */
static const struct certificate *load_pair(struct builder *builder,
                                           const struct parsed_section *parsed, const char *cert,
                                           const char *key)
{
    struct config *config = builder->config;
    struct config_errors *errors = builder->context.errors;
    struct buffer text = {0};
    buffer_printf(&text, "%zu %s%s", strlen(cert), cert, key ? key : cert);
    const char *paths = memory_pool_take(&builder->scratch, &text);
    if (!paths)
        return NULL;
    struct certificate **slot = &config->certificates[config->certificate_count];
    struct certificate **loaded =
        name_table_add(&builder->pairs, &builder->scratch, span_of(paths), slot);
    if (loaded)
        return *loaded;
    struct certificate_problem problem = {0};
    *slot = pem_load_certificate(cert, key, false, &problem);
    config->certificate_count++;
    if (problem.text.length > 0 || problem.text.failed)
        errors_add(errors, (problem.is_in_key ? parsed->tls_key : parsed->tls_cert)->source,
                   problem.is_in_key ? "tls_key" : "tls_cert", "%s",
                   errors_phrase(errors, &problem.text));
    return *slot;
}

static void load_certificate(struct builder *builder, struct parsed_section *parsed)
{
    struct config *config = builder->config;
    struct tls_settings *tls = parsed->site ? &parsed->site->tls : NULL;
    if (!tls || !tls->cert)
        return;
    tls->certificate = load_pair(builder, parsed, tls->cert, tls->key);
    if (!config->default_certificate || parsed->site == config_site_for_host(config, SPAN("")))
        config->default_certificate = tls->certificate;
}

static void check_listeners(struct builder *builder)
{
    struct config *config = builder->config;
    struct config_errors *errors = builder->context.errors;
    const struct parsed_section *server =
        name_table_find(&builder->headings, heading_key(builder, SCOPE_SERVER, "", ""));
    if (!server || errors_any(errors))
        return;
    if (config->server.listen.count + config->server.listen_tls.count == 0)
        errors_add(errors, server->section->source, "listen", "is unset, and so is listen_tls");
    else if (config->server.listen_tls.count > 0 && !config->default_certificate)
        errors_add(errors, server->section->source, "listen_tls", "no site has a tls_cert");
}

static void check_admin(struct builder *builder)
{
    struct config *config = builder->config;
    struct admin_settings *admin = &config->admin;
    struct config_errors *errors = builder->context.errors;
    const struct parsed_section *parsed =
        name_table_find(&builder->headings, heading_key(builder, SCOPE_ADMIN, "", ""));
    if (!parsed || errors_any(errors))
        return;
    struct source_location source = parsed->section->source;
    if (admin->listen.count + admin->listen_tls.count == 0)
        errors_add(errors, source, "listen", "is unset, and so is listen_tls");
    else if (admin->listen_tls.count > 0 && !admin->tls_cert)
        errors_add(errors, source, "tls_cert", "missing; listen_tls under [admin] needs one");
    else if (admin->tls_cert)
        admin->certificate = load_pair(builder, parsed, admin->tls_cert, admin->tls_key);
}

static void build(struct builder *builder, const struct document *document)
{
    struct config *config = builder->config;
    size_t most = document->section_count;
    config->certificates = memory_pool_allocate(&config->pool, most, sizeof(struct certificate *));
    config->sites = memory_pool_allocate(&config->pool, most, sizeof *config->sites);
    config->cluster.nodes =
        memory_pool_allocate(&config->pool, MIN(most, MOST_NODES), sizeof *config->cluster.nodes);
    builder->sections = memory_pool_allocate(&builder->scratch, most, sizeof *builder->sections);
    builder->host_sources =
        memory_pool_allocate(&builder->scratch, most, sizeof *builder->host_sources);
    if (config->pool.failed || builder->scratch.failed)
        return;

    section_set_defaults(&builder->context, SCOPES_OF_CONFIG, config);
    section_set_defaults(&builder->context, SCOPE_SITE, &builder->defaults);
    read_headings(builder, document);
    read_each(builder, SCOPES_OF_CONFIG, read_own_settings);
    if (!config->cache.dir && (config->admin.enabled || config->cache.disk > 0))
        config->cache.dir = memory_pool_copy(&config->pool, SPAN(DEFAULT_CACHE_DIR));
    read_each(builder, SCOPE_NODE, read_node);
    check_cluster(builder);
    /* Each kind inherits from the one before, wherever they stand in the file. */
    read_each(builder, SCOPE_DEFAULTS, read_defaults);
    read_each(builder, SCOPE_SITE, read_site);
    read_each(builder, SCOPE_PATH, read_path);
    /* Only files that are known to be readable are opened. */
    if (!errors_any(builder->context.errors))
        read_each(builder, SCOPE_SITE, load_certificate);
    check_listeners(builder);
    check_admin(builder);
    check_shares(builder);
}

struct config *snapshot_build(const struct document *document, struct config_errors *errors)
{
    struct config *config = calloc(1, sizeof *config);
    if (!config) {
        errors->pool.failed = true;
        return NULL;
    }
    struct builder builder = {
        .config = config,
        .context = {document->directory, &config->pool, errors, &config_grammar},
        .overrides = document->overrides,
    };
    build(&builder, document);
    errors->pool.failed |= document->pool.failed || config->pool.failed || builder.scratch.failed;
    memory_pool_free(&builder.scratch);
    if (!errors_any(errors))
        return config;
    config_free(config);
    return NULL;
}
