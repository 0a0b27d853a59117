#include "cmd/daemon/privileges.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "store/state/state_dir.h"

static const struct passwd *find_user(const char *name, struct buffer *error_text)
{
    const struct passwd *user = getpwnam(name);
    if (!user)
        buffer_printf(error_text, "user under [server]: there is no user \"%s\" on this system\n",
                      name);
    return user;
}

static bool chown_to(const char *path, const struct passwd *user, struct buffer *error_text)
{
    if (lchown(path, user->pw_uid, user->pw_gid) == 0)
        return true;
    buffer_printf(error_text, "cannot give %s to the user %s: %s\n", path, user->pw_name,
                  strerror(errno));
    return false;
}

static bool create_log(const struct log_destination *log)
{
    int fd = log->target == LOG_TARGET_FILE
                 ? open(log->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0640)
                 : -1;
    return fd >= 0 && close(fd) == 0;
}

static bool chown_files(const struct config *config, const struct ports *ports,
                        const struct passwd *user, struct buffer *error_text)
{
    bool given = true;
    for (size_t i = 0; i < ports->count; i++) {
        const struct listener *listener = &ports->listeners[i];
        if (listener->address.any.sa_family == AF_UNIX && !listener->leaves_file)
            given &= chown_to(listener->address.local.sun_path, user, error_text);
    }
    if (config_needs_state_dir(config) && state_dir_create(config->cache.dir) == 0)
        given &= chown_to(config->cache.dir, user, error_text);
    if (create_log(&config->server.access_log))
        given &= chown_to(config->server.access_log.path, user, error_text);
    return given;
}

static bool become(const struct passwd *user, struct buffer *error_text)
{
    uid_t uid = user->pw_uid;
    gid_t gid = user->pw_gid;
    if (initgroups(user->pw_name, gid) == 0 && setresgid(gid, gid, gid) == 0 &&
        setresuid(uid, uid, uid) == 0 && prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0)
        return true;
    buffer_printf(error_text, "cannot become the user %s: %s\n", user->pw_name, strerror(errno));
    return false;
}

static bool check_folder(const struct config *config, struct buffer *error_text)
{
    const char *folder = config->cache.dir;
    if (!config_needs_state_dir(config) || access(folder, R_OK | W_OK | X_OK) == 0)
        return true;
    buffer_printf(error_text,
                  "the user %s cannot use the folder %s: %s; chown -R would hand it over\n",
                  config->server.user, folder, strerror(errno));
    return false;
}

/* Warnings, for a process that has become the user. */

/* A path that does not exist yet is created for the user. */
static void warn_of_path(struct config_manager *manager, const char *user,
                         const struct entry *setting, const char *path, int mode)
{
    if (access(path, mode) != 0 && errno != ENOENT)
        errors_add(&manager->review.warnings,
                   setting ? setting->source : (struct source_location){manager->path, 0},
                   setting ? setting->key : NULL, "the user %s cannot %s %s: %s", user,
                   mode & W_OK ? "write to" : "read", path, strerror(errno));
}

/* Validating opens every file that a setting names. A reload also validates the file alone. */
static void warn_of_named_files(struct config_manager *manager, const char *user)
{
    struct config_errors *warnings = &manager->review.warnings;
    struct config_errors errors = {0};
    json_t *none = overrides_none();
    if (config_manager_check(manager, manager->overrides, &errors))
        config_manager_check(manager, none, &errors);
    json_decref(none);
    for (size_t i = 0; i < errors.count; i++) {
        const struct config_error *error = &errors.items[i];
        const char *name = memory_pool_copy(&warnings->pool, span_of(error->source.name));
        errors_add(warnings, (struct source_location){name ? name : "", error->source.line},
                   error->key ? memory_pool_copy(&warnings->pool, span_of(error->key)) : NULL,
                   "as the user %s, %s, so reloads, upgrades and changes to sites will fail", user,
                   error->cause);
    }
    errors_free(&errors);
}

static void warn_of_files(const struct config *config, struct config_manager *manager)
{
    const char *user = config->server.user;
    const struct layers *layers = &manager->layers;
    warn_of_named_files(manager, user);
    warn_of_path(manager, user, NULL, manager->path, R_OK);
    if (config->server.access_log.target == LOG_TARGET_FILE)
        warn_of_path(manager, user, layers_find(layers, "server", "", "", "access_log"),
                     config->server.access_log.path, W_OK);
    if (config_needs_state_dir(config)) {
        const struct entry *dir = layers_find(layers, "cache", "", "", "dir");
        struct buffer stored = {0};
        buffer_printf(&stored, "%s/" OVERRIDES_FILE, config->cache.dir);
        warn_of_path(manager, user, dir, config->cache.dir, R_OK | W_OK | X_OK);
        if (buffer_string(&stored) && access(config->cache.dir, X_OK) == 0)
            warn_of_path(manager, user, dir, stored.data, R_OK);
        buffer_free(&stored);
    }
    errors_sort(&manager->review.warnings);
}

bool privileges_check(const struct config *config, struct config_manager *manager,
                      struct buffer *error_text)
{
    const char *name = config->server.user;
    const struct passwd *user = name ? find_user(name, error_text) : NULL;
    if (user && geteuid() == 0 && user->pw_uid != 0 && become(user, error_text))
        warn_of_files(config, manager);
    return user || !name;
}

bool privileges_drop(const struct config *config, struct config_manager *manager,
                     const struct ports *ports, struct buffer *error_text)
{
    const char *name = config->server.user;
    const struct passwd *user = name ? find_user(name, error_text) : NULL;
    if (!user || user->pw_uid == geteuid())
        return user || !name;
    if (geteuid() != 0) {
        buffer_printf(error_text, "cannot become the user %s: only root can; start as either\n",
                      name);
        return false;
    }
    if (!chown_files(config, ports, user, error_text) || !become(user, error_text) ||
        !check_folder(config, error_text))
        return false;
    warn_of_files(config, manager);
    return true;
}
