#include "proxy/control.h"

#include <errno.h>

#include "base/json.h"
#include "base/log.h"
#include "site/ini/reader.h"
#include "site/settings.h"
#include "site/snapshot.h"

#define FORMAT_VERSION 1
#define MOST_SITES_NAMED 10

#define STORED ((struct source){OVERRIDES_FILE, 0})

/* Storing. */

/* Returns NULL, or what is wrong. */
static const char *parse_stored(struct span text, json_t **overrides)
{
    *overrides = json_loadb(text.data, text.length, JSON_REJECT_DUPLICATES, NULL);
    json_int_t version = json_integer_value(json_object_get(*overrides, "version"));
    if (version > FORMAT_VERSION || overrides_are_a_newer_table(*overrides))
        return "it is in the format of a newer Larder";
    if (version < 1 || !overrides_are_well_formed(*overrides))
        return "it is damaged; repair it, or move it away to do without its changes";
    json_object_del(*overrides, "version");
    return NULL;
}

static json_t *load_stored(const char *folder, struct faults *faults)
{
    struct buffer text = {0};
    int error = folder ? state_load(folder, OVERRIDES_FILE, &text) : ENOENT;
    json_t *overrides = error == ENOENT ? overrides_none() : NULL;
    const char *problem = error == 0 ? parse_stored(buffer_span(&text), &overrides) : NULL;
    buffer_free(&text);
    if (overrides && !problem)
        return overrides;
    faults_add(faults, STORED, NULL, "cannot read %s/" OVERRIDES_FILE ": %s", folder ? folder : "",
               problem ? problem : strerror(error == ENOENT ? ENOMEM : error));
    json_decref(overrides);
    return NULL;
}

/* Returns 0 or an errno. */
static int store(const struct control *control, json_t *overrides)
{
    json_t *stored = json_pack("{s:i}", "version", FORMAT_VERSION);
    json_merge(&stored, json_incref(overrides));
    struct buffer text = {0};
    json_append(&text, stored, JSON_INDENT(2));
    buffer_append_char(&text, '\n');
    int error = text.failed ? ENOMEM
                            : state_save(control->proxy->state, OVERRIDES_FILE, buffer_span(&text));
    buffer_free(&text);
    json_decref(stored);
    return error;
}

static const char *folder_of(const struct control *control)
{
    return state_folder(control->proxy->state);
}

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

/* A node that has left its cluster keeps the sites, and serves them all. */
static void leave_cluster(json_t *stored)
{
    if (json_object_del(stored, "table") != 0)
        return;
    const char *name;
    json_t *member;
    void *next;
    json_object_foreach_safe(stored, next, name, member)
    {
        if (strcmp(name, "sites") != 0)
            json_object_del(stored, name);
    }
    struct override override;
    for (void *cursor = NULL; overrides_next(stored, &cursor, &override);)
        json_object_del(override.settings, "nodes");
}

struct config *control_load(struct control *control, const char *path, struct span set_aside,
                            struct faults *faults)
{
    control->path = path;
    control->unsaved = set_aside.length > 0;
    struct config *alone = read_file(path, &control->file, faults);
    json_t *stored = alone ? load_stored(alone->cache.dir, faults) : NULL;
    if (stored && alone->cluster.node_count == 0)
        leave_cluster(stored);
    config_free(alone);
    control->overrides = stored ? with_set_aside(stored, set_aside, faults) : NULL;
    json_decref(stored);
    return combine(path, &control->file, control->overrides, &control->layers, faults);
}

bool control_is_current(const struct control *control, const struct config *config)
{
    struct faults faults = {0};
    json_t *stored = load_stored(config->cache.dir, &faults);
    bool current = !control->path || json_equal(stored, control->overrides);
    json_decref(stored);
    faults_free(&faults);
    return current;
}

void control_free(struct control *control)
{
    document_free(&control->file);
    layers_free(&control->layers);
    json_decref(control->overrides);
}

/* Putting in force. */

static const char *note_on(const struct control *control, const struct override *override)
{
    bool in_file = document_has_site(&control->file, override->name);
    if (override->set_aside)
        return "has its overrides set aside; a change to the site brings them back";
    if (override->kind == OVERRIDE_DELETED && in_file)
        return "is in the file, but was deleted through the admin API; larderctl forget undoes "
               "that";
    if (override->kind == OVERRIDE_CHANGED && !in_file)
        return "is no longer in the file; its overrides are kept, and larderctl forget drops them";
    return NULL;
}

void control_append_notes(const struct control *control, struct buffer *lines)
{
    struct override override;
    for (void *cursor = NULL; overrides_next(control->overrides, &cursor, &override);) {
        const char *note = note_on(control, &override);
        if (note)
            buffer_printf(lines, "the site %s %s\n", override.name, note);
    }
}

static void log_notes(const struct control *control)
{
    struct buffer lines = {0};
    control_append_notes(control, &lines);
    log_lines(&lines);
}

bool control_start(struct control *control, struct proxy *proxy, struct config *config,
                   struct buffer *errors)
{
    control->proxy = proxy;
    if (!proxy_configure(proxy, config, false, errors))
        return false;
    int error = control->unsaved ? store(control, control->overrides) : 0;
    if (error != 0)
        buffer_printf(errors, "cannot write %s/" OVERRIDES_FILE ": %s\n", folder_of(control),
                      strerror(error));
    log_notes(control);
    return error == 0;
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

/* Takes over a valid `config` and what it was made from. */
static enum control_result commit(struct control *control, struct config *config, json_t *overrides,
                                  struct layers *layers, struct faults *faults)
{
    bool differs = !json_equal(overrides, control->overrides);
    int error = differs ? store(control, overrides) : 0;
    if (error != 0) {
        faults_add(faults, STORED, NULL, "cannot write %s/" OVERRIDES_FILE ": %s",
                   folder_of(control), strerror(error));
        config_free(config);
    }
    if (error != 0 || !configure(control, config, faults)) {
        /* Even a write that failed may have got as far as replacing the file. */
        if (differs && store(control, control->overrides) != 0 && error == 0)
            log_line("cannot take a refused change back out of " OVERRIDES_FILE);
        return CONTROL_FAILED;
    }
    layers_free(&control->layers);
    control->layers = *layers;
    *layers = (struct layers){0};
    json_decref(control->overrides);
    control->overrides = json_incref(overrides);
    return CONTROL_DONE;
}

enum control_result control_change(struct control *control, json_t *overrides,
                                   struct faults *faults)
{
    struct layers layers = {0};
    struct config *config =
        overrides ? layers_build(&layers, &control->file, overrides, faults) : NULL;
    enum control_result result =
        config ? commit(control, config, overrides, &layers, faults) : CONTROL_INVALID;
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
    json_t *overrides = can_reload(control, &file, faults)
                            ? with_set_aside(control->overrides, set_aside, faults)
                            : NULL;
    struct config *config = combine(control->path, &file, overrides, &layers, faults);
    enum control_result result =
        config ? commit(control, config, overrides, &layers, faults) : CONTROL_INVALID;
    document_free(result == CONTROL_DONE ? &control->file : &file);
    if (result == CONTROL_DONE)
        control->file = file;
    layers_free(&layers);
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
    log_notes(control);
    log_line("reloaded %s", control->path);
    return result;
}
