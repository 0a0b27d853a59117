#include "proxy/config/purge_on_change.h"

#include <errno.h>

#include "base/assert.h"
#include "base/log.h"
#include "rules/provenance.h"
#include "site/key_fingerprint.h"
#include "site/nodes.h"

/* After its first line, the file has each site's name on a line, its provenance and a form feed. */
#define FILE_NAME "provenance"
#define FIRST_LINE SPAN("larder provenance 1\n")

static void describe(struct buffer *out, const struct config *config)
{
    buffer_append(out, FIRST_LINE);
    for (const struct site *site = config->sites; site < config->sites + config->site_count;
         site++) {
        buffer_printf(out, "%s\n", site->name);
        provenance_append_site(out, &site->origin.servers, site->origin.host, &site->policy);
        for (const struct path_rule *rule = site->path_rules; rule; rule = rule->next)
            provenance_append_path(out, rule->pattern, &rule->policy);
        buffer_append_char(out, '\f');
    }
}

void provenance_record_load(struct provenance_record *record, struct proxy *proxy)
{
    if (!store_disk(proxy->store))
        return;
    const char *dir = state_dir_path(proxy->state_dir);
    int error = state_dir_load(dir, FILE_NAME, &record->text);
    struct span text = buffer_span(&record->text);
    if (error != ENOENT && (error != 0 || !span_skip(&text, FIRST_LINE)))
        log_line("cannot read %s/" FILE_NAME ": %s; purge any site whose settings have changed "
                 "since the last run",
                 dir, error ? strerror(error) : "its format is unknown");
}

void provenance_record_save(struct provenance_record *record, struct proxy *proxy)
{
    if (!store_disk(proxy->store))
        return;
    int error = record->has_unsynced_purges ? store_sync_purges(proxy->store) : 0;
    record->has_unsynced_purges = error != 0;
    if (error == 0)
        error = state_dir_save(proxy->state_dir, FILE_NAME, buffer_span(&record->text));
    if (error != 0)
        log_line("cannot record the settings that content is stored under: %s; a change to them "
                 "may need a purge",
                 strerror(error));
}

void provenance_record_settle(struct provenance_record *record, struct proxy *proxy, bool serves)
{
    if (serves && !span_equal(buffer_span(&record->text), buffer_span(&record->next_text))) {
        buffer_free(&record->text);
        record->text = record->next_text;
        record->next_text = (struct buffer){0};
        provenance_record_save(record, proxy);
    }
    buffer_free(&record->next_text);
    /* The generation that stays in force must be able to store again. */
    const struct generation *generation = proxy->generation;
    for (size_t i = 0; !serves && i < generation->config->site_count; i++) {
        struct tenant *tenant = generation->tenants[i];
        if (tenant->oldest_storable_generation > generation->number)
            tenant->oldest_storable_generation = generation->number;
    }
}

/* Content that the new settings would never have stored. */

struct comparison {
    struct proxy *proxy;
    const struct generation *next;
    const struct site *site; /* that is being compared */
    bool purged;
    bool failed;
    struct buffer last_logged; /* since the same difference may be reported more than once */
};

static void log_purge(struct comparison *comparison, struct span prefix, struct span setting)
{
    struct buffer line = {0};
    buffer_printf(&line, "site %s: purged ", comparison->site->name);
    buffer_append_escaped(&line, prefix);
    buffer_printf(&line, "*, since %.*s has changed", SPAN_ARGS(setting));
    if (!span_equal(buffer_span(&line), buffer_span(&comparison->last_logged)))
        log_line("%.*s", SPAN_ARGS(buffer_span(&line)));
    buffer_free(&comparison->last_logged);
    comparison->last_logged = line;
}

static void on_outdated(void *context, const struct outdated_content *content)
{
    struct comparison *comparison = context;
    const struct site *site = comparison->site;
    struct tenant *tenant = comparison->next->tenants[site->index];
    /* A request of an earlier generation may begin its fetch after the purge. */
    tenant->oldest_storable_generation = comparison->next->number;
    struct purge purge = {
        .kind = PURGE_PREFIX,
        .text = content->prefix.length > 0 ? content->prefix : SPAN("/"),
        .unless_vary = content->unless_vary,
    };
    /* The two ends of a move do not change at the same moment, and content passes between them. */
    bool purged = site->placement.copying ? purge_bus_publish(&comparison->proxy->purge_bus,
                                                              site->name, tenant->cache, &purge)
                                          : site_cache_purge(tenant->cache, &purge);
    comparison->purged |= purged;
    comparison->failed |= !purged;
    if (purged)
        log_purge(comparison, purge.text, content->setting);
}

/* `after` describes the next generation's sites, in their order. */
static void compare_sites(struct comparison *comparison, struct span before, struct span after)
{
    if (!span_skip(&before, FIRST_LINE) || !span_skip(&after, FIRST_LINE))
        return;
    struct memory_pool scratch = {0};
    struct name_table before_by_site = {0};
    for (struct span *text;
         before.length > 0 && (text = memory_pool_allocate(&scratch, 1, sizeof *text));) {
        *text = span_cut(&before, '\f');
        name_table_add(&before_by_site, &scratch, span_cut(text, '\n'), text);
    }
    comparison->failed = scratch.failed;
    const struct config *config = comparison->next->config;
    for (size_t i = 0; !comparison->failed && i < config->site_count; i++) {
        struct span text = span_cut(&after, '\f');
        const struct span *old_text = name_table_find(&before_by_site, span_cut(&text, '\n'));
        comparison->site = &config->sites[i];
        if (old_text)
            provenance_compare(*old_text, text, on_outdated, comparison);
    }
    buffer_free(&comparison->last_logged);
    memory_pool_free(&scratch);
}

bool purge_outdated(struct provenance_record *record, struct proxy *proxy,
                    const struct generation *next)
{
    ASSERT(record->next_text.length == 0);
    describe(&record->next_text, next->config);
    struct span before = buffer_span(&record->text);
    struct span after = buffer_span(&record->next_text);
    struct comparison comparison = {
        .proxy = proxy, .next = next, .failed = record->next_text.failed};
    if (!comparison.failed && !span_equal(before, after))
        compare_sites(&comparison, before, after);
    record->has_unsynced_purges |= comparison.purged;
    return !comparison.failed;
}

/* Sites that have been removed, taken off this node, or given other key settings. */

static bool was_placed_here(const struct generation *generation, size_t index,
                            const struct generation *previous)
{
    /* Most sites keep their index, which spares a search through all of them. */
    bool same_index = index < previous->config->site_count &&
                      previous->tenants[index] == generation->tenants[index];
    const struct site *site =
        same_index
            ? &previous->config->sites[index]
            : config_find_site(previous->config, span_of(generation->config->sites[index].name));
    return site && site_is_placed_here(previous->config, site);
}

static bool has_been_idle(const struct tenant *tenant, struct purge_bus *bus)
{
    struct counts counts = {0};
    counters_sum(tenant->counters, &counts);
    return counts.of[COUNTER_REQUESTS] == 0 && !purge_bus_has_published(bus);
}

/* These purges come when the change can no longer be refused. */
static void log_lost_purge(const char *site)
{
    log_line("site %s: cannot purge after a change of settings: out of memory; purge the site",
             site);
}

/* The disk tier erases a removed site's objects later. Without a purge that is synced, a restart
 * before then would give them to a new site of the same name. */
static void purge_removed_sites(struct proxy *proxy, const struct generation *previous)
{
    bool any = false;
    for (size_t i = 0; i < previous->config->site_count; i++) {
        const char *name = previous->config->sites[i].name;
        if (name_table_find(&proxy->generation->tenants_by_name, span_of(name)))
            continue;
        if (site_cache_purge(previous->tenants[i]->cache, &(struct purge){.kind = PURGE_ALL}))
            any = true;
        else
            log_lost_purge(name);
    }
    int error = any ? store_sync_purges(proxy->store) : 0;
    if (error != 0 && store_disk(proxy->store))
        log_line("cannot save the purge of a removed site: %s; after a restart, purge any new site "
                 "that has its name",
                 strerror(error));
}

/* A change of key settings is published, because a node that is down may see neither the change nor
 * its undoing. A joining node that has been idle can have affected no other node. */
void purge_removed_and_rekeyed(struct proxy *proxy, const struct generation *previous, bool joining)
{
    const struct generation *generation = proxy->generation;
    const struct config *config = generation->config;
    for (size_t i = 0; i < config->site_count; i++) {
        const struct site *site = &config->sites[i];
        struct site_cache *cache = generation->tenants[i]->cache;
        bool rekeyed = site_cache_update_key_fingerprint(cache, site_key_fingerprint(site));
        bool done = true;
        if (previous && !site_is_placed_here(config, site) &&
            was_placed_here(generation, i, previous))
            done = site_cache_purge(cache, &(struct purge){.kind = PURGE_ALL});
        else if (rekeyed && joining && has_been_idle(generation->tenants[i], &proxy->purge_bus))
            done = site_cache_purge(cache, &PURGE_REVALIDATE_ALL);
        else if (rekeyed)
            done = purge_bus_publish(&proxy->purge_bus, site->name, cache, &PURGE_REVALIDATE_ALL);
        if (!done)
            log_lost_purge(site->name);
    }
    if (previous)
        purge_removed_sites(proxy, previous);
}
