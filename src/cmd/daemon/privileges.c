#include "cmd/daemon/privileges.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "base/log.h"
#include "store/state.h"

static const struct passwd *find_user(const char *name, struct buffer *errors)
{
    const struct passwd *user = getpwnam(name);
    if (!user)
        buffer_printf(errors, "user under [server]: there is no user \"%s\" on this system\n",
                      name);
    return user;
}

bool privileges_check(const struct config *config, struct buffer *errors)
{
    return !config->server.user || find_user(config->server.user, errors);
}

static bool give(const char *path, const struct passwd *user, struct buffer *errors)
{
    if (lchown(path, user->pw_uid, user->pw_gid) == 0)
        return true;
    buffer_printf(errors, "cannot give %s to the user %s: %s\n", path, user->pw_name,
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

static bool give_files(const struct config *config, const struct ports *ports,
                       const struct passwd *user, struct buffer *errors)
{
    bool given = true;
    for (size_t i = 0; i < ports->count; i++) {
        const struct listener *listener = &ports->listeners[i];
        if (listener->address.any.sa_family == AF_UNIX && !listener->leaves_file)
            given &= give(listener->address.local.sun_path, user, errors);
    }
    if (config_needs_folder(config) && state_create_folder(config->cache.dir) == 0)
        given &= give(config->cache.dir, user, errors);
    if (create_log(&config->server.access_log))
        given &= give(config->server.access_log.path, user, errors);
    return given;
}

static bool become(const struct passwd *user, struct buffer *errors)
{
    uid_t uid = user->pw_uid;
    gid_t gid = user->pw_gid;
    if (initgroups(user->pw_name, gid) == 0 && setresgid(gid, gid, gid) == 0 &&
        setresuid(uid, uid, uid) == 0 && prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0)
        return true;
    buffer_printf(errors, "cannot become the user %s: %s\n", user->pw_name, strerror(errno));
    return false;
}

static bool check_folder(const struct config *config, struct buffer *errors)
{
    const char *folder = config->cache.dir;
    if (!config_needs_folder(config) || access(folder, R_OK | W_OK | X_OK) == 0)
        return true;
    buffer_printf(errors, "the user %s cannot use the folder %s: %s; chown -R would hand it over\n",
                  config->server.user, folder, strerror(errno));
    return false;
}

static void warn_of_unreadable_files(const char *path, const char *user)
{
    struct buffer errors = {0};
    config_free(config_load(path, &errors));
    if (errors.length > 0)
        log_line("as the user %s, reloads, upgrades and changes to sites may fail:", user);
    log_lines(&errors);
}

bool privileges_drop(const struct config *config, const char *path, const struct ports *ports,
                     struct buffer *errors)
{
    const char *name = config->server.user;
    const struct passwd *user = name ? find_user(name, errors) : NULL;
    if (!user || user->pw_uid == geteuid())
        return user || !name;
    if (geteuid() != 0) {
        buffer_printf(errors, "cannot become the user %s: only root can; start as either\n", name);
        return false;
    }
    if (!give_files(config, ports, user, errors) || !become(user, errors) ||
        !check_folder(config, errors))
        return false;
    warn_of_unreadable_files(path, name);
    return true;
}
