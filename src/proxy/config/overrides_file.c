#include "proxy/config/overrides_file.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "base/json.h"
#include "base/log.h"
#include "base/text_encoding.h"

#define FORMAT_VERSION 1

#define STORED ((struct source_location){OVERRIDES_FILE, 0})

/* Returns NULL, or what is wrong. A backup may have been through an editor, and the copy that a
 * node makes before it joins a cluster has no version. */
static const char *parse(struct buffer *bytes, json_t **overrides)
{
    const char *encoding;
    text_decode(bytes, &encoding);
    struct span text = buffer_span(bytes);
    span_skip(&text, SPAN("\uFEFF"));
    *overrides = json_loadb(text.data, text.length, JSON_REJECT_DUPLICATES, NULL);
    json_t *member = json_object_get(*overrides, "version");
    json_int_t version = member ? json_integer_value(member) : 1;
    if (version > FORMAT_VERSION || overrides_are_a_newer_table(*overrides))
        return "it is in the format of a newer Larder";
    if (version < 1 || !overrides_are_well_formed(*overrides))
        return "it is damaged; repair it, or move it away to do without its changes";
    json_object_del(*overrides, "version");
    return NULL;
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

/* Returns 0 or an errno. Any but ENOENT also adds to `errors`. */
static int load(const struct config *config, json_t **overrides, struct config_errors *errors)
{
    const char *dir = config->cache.dir;
    struct buffer text = {0};
    *overrides = NULL;
    int error = dir ? state_dir_load(dir, OVERRIDES_FILE, &text) : ENOENT;
    const char *problem = error == 0 ? parse(&text, overrides) : NULL;
    buffer_free(&text);
    if (error == 0 && !problem && config->cluster.node_count == 0)
        leave_cluster(*overrides);
    if (error == ENOENT || (error == 0 && !problem))
        return error;
    errors_add(errors, STORED, NULL, "cannot read %s/" OVERRIDES_FILE ": %s", dir,
               problem ? problem : strerror(error));
    json_decref(*overrides);
    *overrides = NULL;
    return problem ? EBADMSG : error;
}

json_t *overrides_file_load(const struct config *config, struct config_errors *errors)
{
    json_t *overrides;
    if (load(config, &overrides, errors) != ENOENT)
        return overrides;
    overrides = overrides_none();
    errors->pool.failed |= !overrides;
    return overrides;
}

bool overrides_file_save(struct proxy *proxy, json_t *overrides, struct config_errors *errors)
{
    json_t *stored = json_pack("{s:i}", "version", FORMAT_VERSION);
    json_merge(&stored, json_incref(overrides));
    struct buffer text = {0};
    json_append(&text, stored, JSON_INDENT(2));
    buffer_append_char(&text, '\n');
    int error =
        text.failed ? ENOMEM : state_dir_save(proxy->state_dir, OVERRIDES_FILE, buffer_span(&text));
    buffer_free(&text);
    json_decref(stored);
    if (error != 0)
        errors_add(errors, STORED, NULL, "cannot write %s/" OVERRIDES_FILE ": %s",
                   state_dir_path(proxy->state_dir), strerror(error));
    return error == 0;
}

/* Backups. */

/* Saving rounds fractions, so values that differ are also compared as they would be saved. */
static bool is_same(json_t *stored, json_t *overrides)
{
    if (json_equal(stored, overrides))
        return true;
    struct buffer a = {0};
    struct buffer b = {0};
    json_append(&a, stored, JSON_SORT_KEYS);
    json_append(&b, overrides, JSON_SORT_KEYS);
    bool same = !a.failed && !b.failed && span_equal(buffer_span(&a), buffer_span(&b));
    buffer_free(&a);
    buffer_free(&b);
    return same;
}

/* Operators often empty a cache by deleting its files, and that must not remove any site. */
static void save_again(struct proxy *proxy, json_t *in_force)
{
    if (json_object_size(json_object_get(in_force, "sites")) == 0)
        return;
    struct config_errors errors = {0};
    bool saved = overrides_file_save(proxy, in_force, &errors);
    log_line("warning: " OVERRIDES_FILE " was missing, and the overrides in force %s",
             saved ? "have been saved again" : "could not be saved");
    struct buffer lines = {0};
    errors_report(&errors, &lines);
    log_lines(&lines);
    errors_free(&errors);
}

json_t *overrides_file_reload(struct proxy *proxy, json_t *in_force, struct config_errors *errors)
{
    const struct config *config = proxy_config(proxy);
    json_t *stored;
    if (load(config, &stored, errors) == ENOENT) {
        save_again(proxy, in_force);
        return json_incref(in_force);
    }
    if (is_same(stored, in_force)) {
        json_decref(stored);
        return json_incref(in_force);
    }
    if (!stored || config->cluster.node_count == 0)
        return stored;
    errors_add(errors, STORED, NULL,
               "%s/" OVERRIDES_FILE " has been replaced, but it is only this node's copy of the "
               "cluster's table. To restore a backup: stop every node, put it in every node's "
               "folder, %sand start them. To keep the table in force, move the file away",
               config->cache.dir,
               config->cluster.etcd.endpoints.count > 0
                   ? "delete the keys under etcd_prefix from etcd, "
                   : "");
    json_decref(stored);
    return NULL;
}

/* Gives the backup a name that nothing writes to. Returns false after adding an error. */
static bool rename_backup(const char *dir, struct config_errors *errors)
{
    char from[PATH_MAX];
    char to[PATH_MAX];
    (void)snprintf(from, sizeof from, "%s/" OVERRIDES_FILE, dir);
    (void)snprintf(to, sizeof to, "%s/overrides.found.json", dir);
    for (unsigned number = 2; access(to, F_OK) == 0; number++)
        (void)snprintf(to, sizeof to, "%s/overrides.found.%u.json", dir, number);
    if (rename(from, to) != 0) {
        errors_add(errors, STORED, NULL, "cannot rename %s: %s", from, strerror(errno));
        return false;
    }
    log_line("warning: %s had been replaced, and the cluster's table takes its place; what it held "
             "is in %s, and is not in force",
             from, to);
    return true;
}

int overrides_file_protect_backup(struct proxy *proxy, json_t *in_force, json_t *next,
                                  struct config_errors *errors)
{
    const struct config *config = proxy_config(proxy);
    const char *dir = config->cache.dir;
    struct config_errors ignored = {0};
    json_t *stored;
    int error = load(config, &stored, &ignored);
    bool is_known = is_same(stored, in_force) || is_same(stored, next);
    json_decref(stored);
    errors_free(&ignored);
    if (is_known || error == ENOENT || error == EISDIR) /* no write replaces a directory */
        return 0;
    /* A backup may be damaged, or belong to whoever copied it. */
    if (error != 0 && error != EBADMSG && error != EACCES) {
        errors_add(errors, STORED, NULL, "cannot read %s/" OVERRIDES_FILE ": %s", dir,
                   strerror(error));
        return error;
    }
    if (config->cluster.node_count > 0) {
        bool is_safe = rename_backup(dir, errors) && overrides_file_save(proxy, in_force, errors);
        return is_safe ? 0 : EIO;
    }
    errors_add(errors, STORED, NULL,
               "%s/" OVERRIDES_FILE " has been replaced, and this change would overwrite it. Run "
               "larderctl reload to apply it, or move it away to keep the overrides in force",
               dir);
    return EEXIST;
}
