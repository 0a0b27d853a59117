#include "proxy/control.h"

#include <errno.h>

#include "base/log.h"
#include "proxy/overrides_file.h"
#include "site/ini/reader.h"
#include "site/settings.h"
#include "site/snapshot.h"

#define MOST_SITES_NAMED 10

/* Validating. */

/* Returns the configuration that the file makes alone. */
static struct config *read_file(const char *path, struct document *file, struct faults *faults)
{
    ini_read_file(path, &config_grammar, file, faults);
    return snapshot_build(file, faults);
}

static void point_to_way_out(const char *path, json_t *overrides, struct faults *faults)
{
    struct buffer names = {0};
    size_t count = 0;
    struct override override;
    for (void *cursor = NULL; overrides_next(overrides, &cursor, &override);) {
        if (override.kind != OVERRIDE_DELETED && !override.set_aside && count++ < MOST_SITES_NAMED)
            buffer_printf(&names, "%s%s", count > 1 ? ", " : "", override.name);
    }
    faults_add(faults, (struct source){path, 0}, NULL,
               "the file is valid alone, but not with what was set through the admin API for %s%s. "
               "Change the file, or add --set-aside SITE to larderd or to larderctl reload, which "
               "keeps that site's overrides without applying them",
               faults_phrase(faults, &names), count > MOST_SITES_NAMED ? " and others" : "");
}

/* For a file that has just been read and is valid alone. */
static struct config *combine(const char *path, const struct document *file, json_t *overrides,
                              struct layers *layers, struct faults *faults)
{
    struct config *config = overrides ? layers_build(layers, file, overrides, faults) : NULL;
    if (overrides && !config)
        point_to_way_out(path, overrides, faults);
    return config;
}

/* The mark tells the cluster to pass the change on. */
static json_t *with_set_aside(json_t *overrides, struct span names, struct faults *faults)
{
    json_t *next = overrides_set_aside(overrides, names, faults);
    if (next && next != overrides && json_object_get(next, "table"))
        faults->pool.failed |= json_object_set_new(next, OVERRIDES_UNSHARED, json_true()) != 0;
    return next;
}

struct config *control_load(struct control *control, const char *path, struct span set_aside,
                            struct faults *faults)
{
    control->path = path;
    control->unsaved = set_aside.length > 0;
    struct config *alone = read_file(path, &control->file, faults);
    json_t *stored = alone ? overrides_file_load(alone, faults) : NULL;
    config_free(alone);
    control->overrides = stored ? with_set_aside(stored, set_aside, faults) : NULL;
    json_decref(stored);
    struct config *config =
        combine(path, &control->file, control->overrides, &control->layers, faults);
    if (config)
        review_config(&control->review, &control->file, control->overrides, &control->layers,
                      config);
    return config;
}

bool control_is_current(const struct control *control, const struct config *config)
{
    struct faults faults = {0};
    json_t *stored = overrides_file_load(config, &faults);
    bool current = !control->path || json_equal(stored, control->overrides);
    json_decref(stored);
    faults_free(&faults);
    return current;
}

void control_free(struct control *control)
{
    document_free(&control->file);
    layers_free(&control->layers);
    review_free(&control->review);
    json_decref(control->overrides);
}

/* Putting in force. */

bool control_start(struct control *control, struct proxy *proxy, struct config *config,
                   struct buffer *errors)
{
    control->proxy = proxy;
    review_log(&control->review, NULL);
    if (!proxy_configure(proxy, config, false, errors))
        return false;
    struct faults faults = {0};
    bool saved = !control->unsaved || overrides_file_save(proxy, control->overrides, &faults);
    faults_report(&faults, errors);
    faults_free(&faults);
    return saved;
}

static bool configure(struct control *control, struct config *config, struct faults *faults)
{
    struct buffer errors = {0};
    bool joining = !json_object_get(control->overrides, "table");
    bool applied = proxy_configure(control->proxy, config, joining, &errors);
    errors.length -= errors.length > 0;
    if (!applied)
        faults_add(faults, (struct source){control->path, 0}, NULL, "%.*s",
                   SPAN_ARGS(buffer_span(&errors)));
    buffer_free(&errors);
    return applied;
}

/* Takes over a valid `config` and what it was made from. `stored` is what the folder has. */
static enum control_result commit(struct control *control, struct config *config, json_t *overrides,
                                  json_t *stored, struct layers *layers, struct faults *faults)
{
    bool differs = !json_equal(overrides, stored);
    bool saved = !differs || overrides_file_save(control->proxy, overrides, faults);
    if (!saved)
        config_free(config);
    if (!saved || !configure(control, config, faults)) {
        /* Even a write that failed may have got as far as replacing the file. */
        struct faults unheeded = {0};
        if (differs && !overrides_file_save(control->proxy, stored, &unheeded) && saved)
            log_line("cannot take a refused change back out of " OVERRIDES_FILE);
        faults_free(&unheeded);
        return CONTROL_FAILED;
    }
    layers_free(&control->layers);
    control->layers = *layers;
    *layers = (struct layers){0};
    json_incref(overrides);
    json_decref(control->overrides);
    control->overrides = overrides;
    return CONTROL_DONE;
}

/* Reviews the configuration in force, and logs all of that or only what is new. */
static void review_again(struct control *control, bool logs_all)
{
    struct review earlier = control->review;
    control->review = (struct review){0};
    review_config(&control->review, &control->file, control->overrides, &control->layers,
                  proxy_config(control->proxy));
    review_log(&control->review, logs_all ? NULL : &earlier);
    review_free(&earlier);
}

enum control_result control_change(struct control *control, json_t *overrides,
                                   struct faults *faults)
{
    struct layers layers = {0};
    struct config *config =
        overrides ? layers_build(&layers, &control->file, overrides, faults) : NULL;
    enum control_result result = CONTROL_INVALID;
    int error =
        config ? overrides_file_protect(control->proxy, control->overrides, overrides, faults) : 0;
    if (error != 0) {
        result = error == EEXIST ? CONTROL_CONFLICT : CONTROL_FAILED;
        config_free(config);
    } else if (config) {
        result = commit(control, config, overrides, control->overrides, &layers, faults);
    }
    if (result == CONTROL_DONE)
        review_again(control, false);
    layers_free(&layers);
    json_decref(overrides);
    return result;
}

bool control_check(const struct control *control, json_t *overrides, struct faults *faults)
{
    struct layers layers = {0};
    config_free(layers_build(&layers, &control->file, overrides, faults));
    layers_free(&layers);
    return !faults_any(faults);
}

static bool can_reload(const struct control *control, struct document *file, struct faults *faults)
{
    struct config *alone = read_file(control->path, file, faults);
    struct buffer names = {0};
    if (alone && config_needs_restart(proxy_config(control->proxy), alone, &names))
        faults_add(faults, (struct source){control->path, 0}, NULL,
                   "only a restart can change %.*s", SPAN_ARGS(buffer_span(&names)));
    buffer_free(&names);
    config_free(alone);
    return !faults_any(faults);
}

static enum control_result reload(struct control *control, struct span set_aside,
                                  struct faults *faults)
{
    struct document file = {0};
    struct layers layers = {0};
    json_t *stored = can_reload(control, &file, faults)
                         ? overrides_file_reload(control->proxy, control->overrides, faults)
                         : NULL;
    bool is_replaced = !json_equal(stored, control->overrides);
    json_t *overrides = stored ? with_set_aside(stored, set_aside, faults) : NULL;
    struct config *config = combine(control->path, &file, overrides, &layers, faults);
    enum control_result result =
        config ? commit(control, config, overrides, stored, &layers, faults) : CONTROL_INVALID;
    document_free(result == CONTROL_DONE ? &control->file : &file);
    if (result == CONTROL_DONE) {
        control->file = file;
        review_again(control, true);
    }
    control->took_stored = result == CONTROL_DONE && is_replaced;
    layers_free(&layers);
    json_decref(stored);
    json_decref(overrides);
    return result;
}

enum control_result control_reload(struct control *control, struct span set_aside,
                                   struct faults *faults)
{
    if (!control->path) {
        log_line("reload failed: there is no configuration file");
        return CONTROL_INVALID;
    }
    enum control_result result = reload(control, set_aside, faults);
    if (result != CONTROL_DONE) {
        struct buffer lines = {0};
        faults_report(faults, &lines);
        log_lines(&lines);
        log_line("reload failed: none of the file's changes has been applied");
        return result;
    }
    if (control->reloaded)
        control->reloaded(control->context);
    log_line("reloaded %s%s", control->path,
             control->took_stored ? ", and " OVERRIDES_FILE ", which had been replaced" : "");
    return result;
}
