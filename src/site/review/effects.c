/* Warns of settings that, given the others, have no effect or a harmful one. */
#include "site/review/checks.h"

/* The settings in force for a node, and for one of its sites or some of that site's paths. */
struct subject {
    const struct config *config;
    const struct site *site;
    const struct cache_policy *policy;
};

static bool has_https(const struct string_list *servers)
{
    for (size_t i = 0; i < servers->count; i++) {
        if (matches_one_of(span_of(servers->items[i]), "https://*"))
            return true;
    }
    return false;
}

static bool has_https_node(const struct cluster_settings *cluster)
{
    for (size_t i = 0; i < cluster->node_count; i++) {
        char *addresses[] = {cluster->nodes[i].address, cluster->nodes[i].admin};
        if (has_https(&(struct string_list){addresses, COUNT_OF(addresses)}))
            return true;
    }
    return false;
}

static bool hides_cookies(const struct cache_policy *policy)
{
    return span_matches_any(SPAN("cookie"), &policy->request_rules.remove) ||
           header_rules_value(&policy->request_rules, SPAN("cookie")).data;
}

static bool exceeds(int64_t lifetime, int64_t ceiling)
{
    return ceiling != DURATION_UNSET && lifetime > ceiling;
}

/* Settings without effect. */

#define SITE_OR_PATH (SCOPE_SITE | SCOPE_PATH)
#define UNUSED_WHILE "has no effect while "

/* X(scopes, keys, the condition under which they do nothing, the warning) */
#define CONDITIONS(X)                                                                           \
    X(SITE_OR_PATH, "ttl|default_ttl|coherence|stale_*|slice|compress", !policy->cache,         \
      UNUSED_WHILE "cache is off")                                                              \
    X(SITE_OR_PATH, "ttl|default_ttl|stale_*", policy->coherence == COHERENCE_VALIDATE,         \
      UNUSED_WHILE "coherence is validate")                                                     \
    X(SITE_OR_PATH, "ttl|default_ttl", policy->coherence == COHERENCE_INVALIDATE,               \
      UNUSED_WHILE "coherence is invalidate, under which max_ttl sets the lifetime")            \
    X(SITE_OR_PATH, "default_ttl", policy->ttl != DURATION_UNSET,                               \
      UNUSED_WHILE "ttl is set, which comes first")                                             \
    X(SITE_OR_PATH, "ttl", exceeds(policy->ttl, policy->max_ttl), "is cut short by max_ttl")    \
    X(SITE_OR_PATH, "default_ttl", exceeds(policy->default_ttl, policy->max_ttl),               \
      "is cut short by max_ttl")                                                                \
    X(SITE_OR_PATH, "bypass_cookies", hides_cookies(policy),                                    \
      UNUSED_WHILE "a header rule takes away the client's Cookie first")                        \
    X(SCOPE_SITE, "health_interval|health_timeout", !site->origin.health_path,                  \
      UNUSED_WHILE "health_path is unset")                                                      \
    X(SCOPE_SITE, "origin_max_queue", site->origin.max_connections == 0,                        \
      UNUSED_WHILE "origin_max_connections is 0")                                               \
    X(SCOPE_SITE, "origin_ca", !has_https(&site->origin.servers),                               \
      UNUSED_WHILE "no origin is https")                                                        \
    X(SCOPE_SITE, "parent_ca", !has_https(&site->parents), UNUSED_WHILE "no parent is https")   \
    X(SCOPE_SITE, "https_port", !site->tls.redirect, UNUSED_WHILE "https_redirect is off")      \
    X(SCOPE_SITE, "tls_cert", config->server.listen_tls.count == 0,                             \
      UNUSED_WHILE "listen_tls under [server] is unset")                                        \
    X(SCOPE_SITE, "disk", config->cache.disk == 0, UNUSED_WHILE "disk under [cache] is 0")      \
    X(SCOPE_SITE, "ram", site->partition != PARTITION_STATIC,                                   \
      UNUSED_WHILE "partition is not static")                                                   \
    X(SCOPE_SITE, "ram_min|ram_max", site->partition != PARTITION_SHARED,                       \
      UNUSED_WHILE "partition is not shared")                                                   \
    X(SCOPE_SITE, "token", !config->admin.enabled, UNUSED_WHILE "there is no [admin] section")  \
    X(SCOPE_SERVER, "log_format", config->server.access_log.target == LOG_TARGET_OFF,           \
      UNUSED_WHILE "access_log is off")                                                         \
    X(SCOPE_CACHE, "disk_policy", config->cache.disk == 0, UNUSED_WHILE "disk is 0")            \
    X(SCOPE_ADMIN, "tls_cert|tls_key", config->admin.listen_tls.count == 0,                     \
      UNUSED_WHILE "listen_tls under [admin] is unset")                                         \
    X(SCOPE_CLUSTER, "secret|etcd", config->cluster.node_count == 0,                            \
      UNUSED_WHILE "there are no [node] sections")                                              \
    X(SCOPE_CLUSTER, "ca", !has_https_node(&config->cluster),                                   \
      UNUSED_WHILE "no node's address is https")                                                \
    X(SCOPE_CLUSTER, "etcd_*", config->cluster.etcd.endpoints.count == 0,                       \
      UNUSED_WHILE "etcd is unset")                                                             \
    X(SCOPE_CLUSTER, "etcd_ca|etcd_cert|etcd_key", !has_https(&config->cluster.etcd.endpoints), \
      UNUSED_WHILE "no member of etcd is https")                                                \
    X(SCOPE_CLUSTER, "etcd_key", !config->cluster.etcd.cert, UNUSED_WHILE "etcd_cert is unset")

/* NULL if the setting has an effect. */
static const char *why_unused(const struct subject *subject, unsigned scope, struct span key)
{
    const struct config *config = subject->config;
    const struct site *site = subject->site;
    const struct cache_policy *policy = subject->policy;
#define X(scopes, keys, condition, words)                               \
    if ((scope & (scopes)) && matches_one_of(key, keys) && (condition)) \
        return words;
    CONDITIONS(X)
#undef X
    return NULL;
}

/* An entry that is inherited is in use if it has an effect anywhere. */
struct usage {
    struct usage *next;
    const void *key; /* the entry's address */
    const struct entry *entry;
    const char *site;       /* in whose section it stands, or NULL */
    const char *why_unused; /* NULL once it has been seen to have an effect */
};

struct usages {
    struct reviewer *reviewer;
    struct usage *first;
    struct name_table by_entry;
};

static void note_usage(struct usages *usages, struct usage seen)
{
    struct memory_pool *pool = &usages->reviewer->scratch.pool;
    struct usage *usage = name_table_find(&usages->by_entry, BYTES_OF(seen.key));
    if (usage && !seen.why_unused)
        usage->why_unused = NULL;
    if (usage || !(usage = memory_pool_allocate(pool, 1, sizeof *usage)))
        return;
    *usage = seen;
    usage->next = usages->first;
    usages->first = usage;
    name_table_add(&usages->by_entry, pool, BYTES_OF(usage->key), usage);
}

/* Writing the default, or `unset`, is not meant to have an effect. */
static bool has_default_value(const struct setting *setting, const struct subject *subject)
{
    struct site site = subject->site ? *subject->site : (struct site){0};
    if (subject->policy)
        site.policy = *subject->policy;
    struct buffer text = {0};
    setting_format(setting, subject->site ? (const void *)&site : subject->config, &text);
    bool same =
        matches_one_of(buffer_span(&text), VALUE_UNSET "|0") ||
        (setting->default_text && span_equal(buffer_span(&text), span_of(setting->default_text)));
    buffer_free(&text);
    return same;
}

static void note_usages(struct usages *usages, const struct subject *subject, unsigned scope,
                        struct sections sections)
{
    for (size_t i = 0; i < COUNT_OF(sections.items); i++) {
        const struct section *section = sections.items[i];
        for (const struct entry *entry = section ? section->entries : NULL; entry;
             entry = entry->next) {
            const struct setting *setting = setting_find(span_of(entry->key), scope);
            if (!setting || sections_find(&sections, entry->key) != entry)
                continue;
            const char *why = why_unused(subject, scope, span_of(setting->name));
            note_usage(usages,
                       (struct usage){
                           .key = entry,
                           .entry = entry,
                           .site = section->name[0] ? section->name : NULL,
                           .why_unused = why && !has_default_value(setting, subject) ? why : NULL,
                       });
        }
    }
}

void check_effects(struct reviewer *reviewer)
{
    const struct config *config = reviewer->config;
    struct usages usages = {.reviewer = reviewer};
    for (size_t i = 0; i < config_grammar.kind_count; i++) {
        const struct section_kind *kind = &config_grammar.kinds[i];
        if (kind->scope & SCOPES_OF_CONFIG)
            note_usages(&usages, &(struct subject){.config = config}, kind->scope,
                        (struct sections){{layers_section(reviewer->layers, kind->word, "", "")}});
    }
    for (size_t i = 0; i < config->site_count; i++) {
        const struct site *site = &config->sites[i];
        note_usages(&usages, &(struct subject){config, site, &site->policy}, SCOPE_SITE,
                    sections_of_site(reviewer, site, ""));
        for (const struct path_rule *rule = site->path_rules; rule; rule = rule->next)
            note_usages(&usages, &(struct subject){config, site, &rule->policy}, SCOPE_PATH,
                        sections_of_site(reviewer, site, rule->pattern.data));
    }
    for (const struct usage *usage = usages.first; usage; usage = usage->next) {
        reviewer->site = usage->site;
        reviewer_warn_if(reviewer, usage->entry, usage->why_unused);
    }
}

/* Settings with a harmful effect. */

/* Unlike a heuristic lifetime, ttl holds even for a page that the origin made for one cookie. */
void check_personal_pages(struct reviewer *reviewer, const struct site *site)
{
    const struct cache_policy *policy = &site->policy;
    struct span pattern = SPAN("");
    for (const struct path_rule *rule = site->path_rules; rule; rule = rule->next) {
        if (span_matches_glob(SPAN("/*"), rule->pattern) &&
            rule->pattern.length >= pattern.length) {
            policy = &rule->policy;
            pattern = rule->pattern;
        }
    }
    if (!policy->cache || policy->coherence != COHERENCE_TTL || policy->ttl <= 0 ||
        policy->bypass_cookies.count > 0 || policy->ignore_cookies.count > 0 ||
        hides_cookies(policy))
        return;
    struct sections sections = sections_of_site(reviewer, site, pattern.data);
    reviewer_warn(reviewer, sections_find(&sections, "ttl")->source, "ttl",
                  "covers the whole site %s, which has no cookie setting, so a page that is made "
                  "for one user may be served to all; name the session's cookies in "
                  "bypass_cookies, or set ignore_cookies = * if no page depends on cookies",
                  site->name);
}

void check_redirect(struct reviewer *reviewer, const struct site *site)
{
    const struct server_settings *server = &reviewer->config->server;
    if (!site->tls.redirect || site->tls.cert || server->trusted_proxies.count > 0)
        return;
    struct sections sections = sections_of_site(reviewer, site, "");
    reviewer_warn(reviewer, sections_find(&sections, "https_redirect")->source, "https_redirect",
                  "redirects every request for the site %s, since none can arrive as https; give "
                  "it a tls_cert, or name the proxy that ends TLS in trusted_proxies",
                  site->name);
}
