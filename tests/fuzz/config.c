/* The input has up to three sections, separated by form feeds: larder.ini, the stored overrides or
 * a cluster's state, and the body of an admin request that changes the site `a`. */
#include "base/json.h"
#include "cluster/state/state_json.h"
#include "fuzz.h"
#include "http/syntax.h"
#include "sandbox.h"
#include "site/config_json.h"
#include "site/ini/reader.h"
#include "site/ini/section.h"
#include "site/nodes.h"
#include "site/review/review.h"
#include "site/settings.h"
#include "site/shares.h"
#include "site/snapshot.h"

#define SITE "a"

static struct span text_of(const struct setting *setting, const void *owner)
{
    struct buffer *text = new_buffer();
    setting_format(setting, owner, text);
    require(buffer_string(text));
    return buffer_span(text);
}

/* What operators are shown of a setting must mean the same when they give it back. */
static void require_round_trips(const struct layers *layers, enum scope scope, const char *kind,
                                const char *name, const void *owner, size_t size)
{
    struct config_errors errors = {0};
    struct section_context context = {NULL, &errors.pool, &errors, &config_grammar};
    void *copy = (void *)exact_copy((struct span){owner, size}).data;
    for (const struct setting *setting = settings; setting < settings + setting_count; setting++) {
        if (!(setting->scopes & scope) || setting_is_secret(setting) ||
            setting_is_family(setting) || !layers_find(layers, kind, name, "", setting->name))
            continue;
        struct span text = text_of(setting, owner);
        section_set(&context, setting, text.data, (struct source_location){"shown", 0}, copy);
        require(!errors_any(&errors) && span_equal(text_of(setting, copy), text));
    }
    errors_free(&errors);
}

static void require_header_rules(const struct header_rules *rules, field_set fixed)
{
    struct fields fields;
    require(!fields_check(rules->set, &fields) && (fields.absent & fixed) == fixed);
}

static void check_site(const struct layers *layers, const struct config *config,
                       const struct site *site)
{
    require_round_trips(layers, SCOPE_SITE, "site", site->name, site, sizeof *site);
    require(config_find_site(config, span_of(site->name)) == site);
    const char *host = site_exact_host(site);
    require(!host || config_site_for_host(config, span_of(host)) == site);
    require(site->origin.servers.count > 0);
    require(site->placement.serving != 0 && !(site->placement.serving & ~config_all_nodes(config)));

    const struct cache_policy *policy = site_policy(site, SPAN("/a/b.css"));
    require_header_rules(&policy->request_rules, FRAMING_FIELDS);
    require_header_rules(&policy->response_rules, FIXED_RESPONSE_FIELDS);
}

static void require_shares_fit(const struct config *config)
{
    struct memory_pool pool = {0};
    struct node_sites node_sites;
    require(node_sites_list(&node_sites, config, config->cluster.self, &pool));
    struct site_quota *quotas = memory_pool_allocate(&pool, node_sites.count + 1, sizeof *quotas);
    uint64_t left = node_sites.ram;
    require(quotas && !__builtin_sub_overflow(left, shares_divide(&node_sites, quotas), &left));
    for (size_t i = 0; i < node_sites.count; i++)
        require(quotas[i].pooled || !__builtin_sub_overflow(left, quotas[i].limit, &left));
    memory_pool_free(&pool);
}

static void check_config(const struct layers *layers, const struct config *config)
{
    require_round_trips(layers, SCOPE_SERVER, "server", "", config, sizeof *config);
    require_round_trips(layers, SCOPE_CACHE, "cache", "", config, sizeof *config);
    require_round_trips(layers, SCOPE_ADMIN, "admin", "", config, sizeof *config);
    require_round_trips(layers, SCOPE_CLUSTER, "cluster", "", config, sizeof *config);
    for (size_t i = 0; i < config->site_count; i++)
        check_site(layers, config, &config->sites[i]);
    require_shares_fit(config);
    json_t *description = config_to_json(layers, config);
    for (size_t i = 0; i < config->site_count; i++)
        json_put(&description, "site", site_to_json(layers, &config->sites[i]));
    require(description);
    json_decref(description);
}

/* Checks that each error is one line that is safe to print, and frees the list. */
static void require_report(struct config_errors *errors)
{
    struct buffer *report = new_buffer();
    errors_report(errors, report);
    require(!errors->pool.failed);
    size_t count = 0;
    for (struct span rest = buffer_span(report); rest.length > 0; count++)
        require(is_one_line(span_cut(&rest, '\n')));
    require(count == errors->count);
    errors_free(errors);
}

static void build(const struct document *file, json_t *overrides)
{
    struct layers layers = {0};
    struct config_errors errors = {0};
    struct config *config = layers_build(&layers, file, overrides, &errors);
    require(!config == errors_any(&errors));
    require_report(&errors);
    if (config) {
        check_config(&layers, config);
        struct review review = {0};
        review_config(&review, file, overrides, &layers, config);
        require(!review.warnings.pool.failed);
        review_free(&review);
    }
    config_free(config);
    layers_free(&layers);
}

static void change(const struct document *file, json_t *overrides, json_t *changes)
{
    struct config_errors errors = {0};
    json_t *before = json_deep_copy(overrides);
    bool in_file = document_has_site(file, SITE);
    json_t *next = in_file ? overrides_patch(overrides, SITE, changes, &errors)
                           : overrides_put(overrides, SITE, changes, in_file, &errors);
    require(!next == errors_any(&errors) && json_equal(before, overrides));
    require_report(&errors);
    if (next) {
        require(!state_validate(next));
        build(file, next);
    }
    json_decref(next);
    json_decref(before);
}

static json_t *take_json(struct span *input)
{
    struct span text = take_section(input);
    return json_loadb(text.data, text.length, 0, NULL);
}

void fuzz_config(struct span input)
{
    struct document file = {0};
    struct config_errors errors = {0};
    ini_read_file(scratch_file("larder.ini", take_section(&input)), &config_grammar, &file,
                  &errors);
    bool legible = !errors_any(&errors);
    if (!legible) /* the later stages still look, so as to report everything */
        require(!snapshot_build(&file, &errors));
    require_report(&errors);

    json_t *overrides = take_json(&input);
    json_t *changes = take_json(&input);
    if (state_validate(overrides)) {
        json_decref(overrides);
        overrides = overrides_none();
    }
    if (legible && json_is_object(changes))
        change(&file, overrides, changes);
    else if (legible)
        build(&file, overrides);
    json_decref(changes);
    json_decref(overrides);
    document_free(&file);
}
