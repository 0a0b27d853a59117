#include "proxy/config/manager.h"

#include <errno.h>

#include "base/log.h"
#include "proxy/config/overrides_file.h"
#include "site/ini/reader.h"
#include "site/settings.h"
#include "site/snapshot.h"

#define MOST_SITES_NAMED 10

/* Validating. */

/* Returns the configuration that the file makes alone. */
static struct config *read_file(const char *path, struct document *file,
                                struct config_errors *errors)
{
    ini_read_file(path, &config_grammar, file, errors);
    return snapshot_build(file, errors);
}

static void suggest_set_aside(const char *path, json_t *overrides, struct config_errors *errors)
{
    struct buffer names = {0};
    size_t count = 0;
    struct override override;
    for (void *cursor = NULL; overrides_next(overrides, &cursor, &override);) {
        if (override.kind != OVERRIDE_DELETED && !override.set_aside && count++ < MOST_SITES_NAMED)
            buffer_printf(&names, "%s%s", count > 1 ? ", " : "", override.name);
    }
    errors_add(errors, (struct source_location){path, 0}, NULL,
               "the file is valid alone, but not with what was set through the admin API for %s%s. "
               "Change the file, or add --set-aside SITE to larderd or to larderctl reload, which "
               "keeps that site's overrides without applying them",
               errors_phrase(errors, &names), count > MOST_SITES_NAMED ? " and others" : "");
}

/* Lays the overrides over a file that is valid alone. */
static struct config *combine(const char *path, const struct document *file, json_t *overrides,
                              struct layers *layers, struct config_errors *errors)
{
    struct config *config = overrides ? layers_build(layers, file, overrides, errors) : NULL;
    if (overrides && !config)
        suggest_set_aside(path, overrides, errors);
    return config;
}

/* In a cluster, OVERRIDES_UNSHARED marks the result as a change that the other nodes have yet to
 * get. */
static json_t *with_set_aside(json_t *overrides, struct span names, struct config_errors *errors)
{
    json_t *next = overrides_set_aside(overrides, names, errors);
    if (next && next != overrides && json_object_get(next, "table"))
        errors->pool.failed |= json_object_set_new(next, OVERRIDES_UNSHARED, json_true()) != 0;
    return next;
}

struct config *config_manager_load(struct config_manager *manager, const char *path,
                                   struct span set_aside, struct config_errors *errors)
{
    manager->path = path;
    manager->unsaved = set_aside.length > 0;
    struct config *alone = read_file(path, &manager->file, errors);
    json_t *stored = alone ? overrides_file_load(alone, errors) : NULL;
    config_free(alone);
    manager->overrides = stored ? with_set_aside(stored, set_aside, errors) : NULL;
    json_decref(stored);
    struct config *config =
        combine(path, &manager->file, manager->overrides, &manager->layers, errors);
    if (config)
        review_config(&manager->review, &manager->file, manager->overrides, &manager->layers,
                      config);
    return config;
}

bool config_manager_is_current(const struct config_manager *manager, const struct config *config)
{
    struct config_errors errors = {0};
    json_t *stored = overrides_file_load(config, &errors);
    bool current = !manager->path || json_equal(stored, manager->overrides);
    json_decref(stored);
    errors_free(&errors);
    return current;
}

void config_manager_free(struct config_manager *manager)
{
    document_free(&manager->file);
    layers_free(&manager->layers);
    review_free(&manager->review);
    json_decref(manager->overrides);
    buffer_free(&manager->provenance.text);
}

/* Putting in force. */

static bool report_out_of_memory(struct buffer *error_text)
{
    buffer_append(error_text, SPAN("out of memory\n"));
    return false;
}

/* The steps that can fail. Nothing after them may, since they end by recording the new settings. */
static bool prepare(struct config_manager *manager, struct generation *next,
                    struct buffer *error_text)
{
    struct proxy *proxy = manager->proxy;
    if (!proxy_open_access_log(proxy, next->config, error_text))
        return false;
    if (!generation_watch(next, proxy->monitor))
        return report_out_of_memory(error_text);
    if (!proxy->generation)
        return generation_set_store_quotas(next, proxy->store)
                   ? store_recover(proxy->store, error_text)
                   : report_out_of_memory(error_text);
    /* Purging comes first: a needless purge does no harm, but new quotas cannot be taken back. */
    bool ready = purge_outdated(&manager->provenance, proxy, next) &&
                 generation_set_store_quotas(next, proxy->store);
    provenance_record_settle(&manager->provenance, proxy, ready);
    return ready || report_out_of_memory(error_text);
}

/* Starts a generation with `config`, or else says why not. Takes the config over either way. */
static bool start_generation(struct config_manager *manager, struct config *config,
                             struct buffer *error_text)
{
    struct proxy *proxy = manager->proxy;
    struct generation *previous = proxy->generation;
    struct generation *next =
        generation_create(config, previous, proxy->store, proxy->worker_count);
    if (!next) {
        config_free(config);
        return report_out_of_memory(error_text);
    }
    if (!prepare(manager, next, error_text)) {
        generation_release(next);
        return false;
    }

    next->quotas = quotas_compute(proxy->process_limits, config);
    for (size_t i = 0; i < config->site_count; i++)
        limiter_configure(&next->tenants[i]->limiter, config->sites[i].origin.max_connections,
                          config->sites[i].origin.max_queue, next->site_pools[i].origins);
    proxy_set_generation(proxy, next);
    if (previous)
        purge_removed_and_rekeyed(proxy, previous, !json_object_get(manager->overrides, "table"));
    generation_unwatch(previous);
    generation_release(previous);
    return true;
}

bool config_manager_purge_at_start(struct config_manager *manager)
{
    struct proxy *proxy = manager->proxy;
    bool purged = purge_outdated(&manager->provenance, proxy, proxy->generation);
    provenance_record_settle(&manager->provenance, proxy, purged);
    if (purged)
        purge_removed_and_rekeyed(proxy, NULL, false);
    return purged;
}

bool config_manager_start(struct config_manager *manager, struct proxy *proxy,
                          struct config *config, struct buffer *error_text)
{
    manager->proxy = proxy;
    review_log(&manager->review, NULL);
    if (!start_generation(manager, config, error_text))
        return false;
    provenance_record_load(&manager->provenance, proxy);
    struct config_errors errors = {0};
    bool saved = !manager->unsaved || overrides_file_save(proxy, manager->overrides, &errors);
    errors_report(&errors, error_text);
    errors_free(&errors);
    return saved;
}

static bool configure(struct config_manager *manager, struct config *config,
                      struct config_errors *errors)
{
    struct buffer error_text = {0};
    bool applied = start_generation(manager, config, &error_text);
    error_text.length -= error_text.length > 0;
    if (!applied)
        errors_add(errors, (struct source_location){manager->path, 0}, NULL, "%.*s",
                   SPAN_ARGS(buffer_span(&error_text)));
    buffer_free(&error_text);
    return applied;
}

/* Saves the overrides and starts a generation. Takes over a valid `config` and its `layers`.
 * `stored` is what overrides.json holds, and is written back on failure. */
static enum change_result commit(struct config_manager *manager, struct config *config,
                                 json_t *overrides, json_t *stored, struct layers *layers,
                                 struct config_errors *errors)
{
    bool differs = !json_equal(overrides, stored);
    bool saved = !differs || overrides_file_save(manager->proxy, overrides, errors);
    if (!saved)
        config_free(config);
    if (!saved || !configure(manager, config, errors)) {
        /* Even a write that failed may have got as far as replacing the file. */
        struct config_errors ignored = {0};
        if (differs && !overrides_file_save(manager->proxy, stored, &ignored) && saved)
            log_line("cannot take a refused change back out of " OVERRIDES_FILE);
        errors_free(&ignored);
        return CHANGE_FAILED;
    }
    layers_free(&manager->layers);
    manager->layers = *layers;
    *layers = (struct layers){0};
    json_incref(overrides);
    json_decref(manager->overrides);
    manager->overrides = overrides;
    return CHANGE_DONE;
}

/* Finds the warnings and notes of the configuration in force, and logs all of them or only the new
 * ones. */
static void update_review(struct config_manager *manager, bool logs_all)
{
    struct review earlier = manager->review;
    manager->review = (struct review){0};
    review_config(&manager->review, &manager->file, manager->overrides, &manager->layers,
                  proxy_config(manager->proxy));
    review_log(&manager->review, logs_all ? NULL : &earlier);
    review_free(&earlier);
}

enum change_result config_manager_change(struct config_manager *manager, json_t *overrides,
                                         struct config_errors *errors)
{
    struct layers layers = {0};
    struct config *config =
        overrides ? layers_build(&layers, &manager->file, overrides, errors) : NULL;
    enum change_result result = CHANGE_INVALID;
    int error = config ? overrides_file_protect_backup(manager->proxy, manager->overrides,
                                                       overrides, errors)
                       : 0;
    if (error != 0) {
        result = error == EEXIST ? CHANGE_CONFLICT : CHANGE_FAILED;
        config_free(config);
    } else if (config) {
        result = commit(manager, config, overrides, manager->overrides, &layers, errors);
    }
    if (result == CHANGE_DONE)
        update_review(manager, false);
    layers_free(&layers);
    json_decref(overrides);
    return result;
}

bool config_manager_check(const struct config_manager *manager, json_t *overrides,
                          struct config_errors *errors)
{
    struct layers layers = {0};
    config_free(layers_build(&layers, &manager->file, overrides, errors));
    layers_free(&layers);
    return !errors_any(errors);
}

static bool can_reload(const struct config_manager *manager, struct document *file,
                       struct config_errors *errors)
{
    struct config *alone = read_file(manager->path, file, errors);
    struct buffer names = {0};
    if (alone && config_needs_restart(proxy_config(manager->proxy), alone, &names))
        errors_add(errors, (struct source_location){manager->path, 0}, NULL,
                   "only a restart can change %.*s", SPAN_ARGS(buffer_span(&names)));
    buffer_free(&names);
    config_free(alone);
    return !errors_any(errors);
}

static enum change_result reload(struct config_manager *manager, struct span set_aside,
                                 struct config_errors *errors)
{
    struct document file = {0};
    struct layers layers = {0};
    json_t *stored = can_reload(manager, &file, errors)
                         ? overrides_file_reload(manager->proxy, manager->overrides, errors)
                         : NULL;
    bool is_replaced = !json_equal(stored, manager->overrides);
    json_t *overrides = stored ? with_set_aside(stored, set_aside, errors) : NULL;
    struct config *config = combine(manager->path, &file, overrides, &layers, errors);
    enum change_result result =
        config ? commit(manager, config, overrides, stored, &layers, errors) : CHANGE_INVALID;
    document_free(result == CHANGE_DONE ? &manager->file : &file);
    if (result == CHANGE_DONE) {
        manager->file = file;
        update_review(manager, true);
    }
    manager->overrides_replaced = result == CHANGE_DONE && is_replaced;
    layers_free(&layers);
    json_decref(stored);
    json_decref(overrides);
    return result;
}

enum change_result config_manager_reload(struct config_manager *manager, struct span set_aside,
                                         struct config_errors *errors)
{
    if (!manager->path) {
        log_line("reload failed: there is no configuration file");
        return CHANGE_INVALID;
    }
    enum change_result result = reload(manager, set_aside, errors);
    if (result != CHANGE_DONE) {
        struct buffer lines = {0};
        errors_report(errors, &lines);
        log_lines(&lines);
        log_line("reload failed: none of the file's changes has been applied");
        return result;
    }
    if (manager->reloaded)
        manager->reloaded(manager->context);
    log_line("reloaded %s%s", manager->path,
             manager->overrides_replaced ? ", and " OVERRIDES_FILE ", which had been replaced"
                                         : "");
    return result;
}
