#include "cmd/daemon/inherited_fds.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdlib.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "base/log.h"
#include "cmd/daemon/upgrade_socket.h"

/* Receiving descriptors. */

static bool add_socket(struct inherited_fds *inherited, int fd, const char *name)
{
    struct passed_socket passed = {fd, name, {.length = sizeof passed.address.local}};
    if (sd_is_socket(fd, AF_UNSPEC, SOCK_STREAM, true) <= 0 ||
        getsockname(fd, &passed.address.any, &passed.address.length) != 0) {
        log_line("descriptor %d was passed in, but is not a listening stream socket; a socket unit "
                 "needs ListenStream and Accept=no",
                 fd);
        return false;
    }
    struct passed_socket *sockets =
        reallocarray(inherited->sockets, inherited->socket_count + 1, sizeof *sockets);
    if (!sockets)
        return false;
    inherited->sockets = sockets;
    sockets[inherited->socket_count++] = passed;
    return true;
}

static bool read_upgrade(struct inherited_fds *inherited, char *names)
{
    int fd = FIRST_PASSED_FD;
    for (const char *name; (name = strsep(&names, " ")); fd++) {
        fcntl(fd, F_SETFD, FD_CLOEXEC);
        if (strcmp(name, "link") == 0)
            inherited->upgrade_fd = fd;
        else if (strcmp(name, "lock") == 0)
            inherited->lock = fd;
        else if (!add_socket(inherited, fd, name))
            return false;
    }
    return true;
}

static bool read_activation(struct inherited_fds *inherited)
{
    int count = sd_listen_fds(true);
    if (count < 0)
        log_line("cannot use the sockets that LISTEN_FDS names: %s", strerror(-count));
    bool read = count >= 0;
    for (int i = 0; read && i < count; i++)
        read = add_socket(inherited, SD_LISTEN_FDS_START + i, ACTIVATED);
    return read;
}

bool inherited_fds_read(struct inherited_fds *inherited, char **arguments)
{
    *inherited = (struct inherited_fds){.arguments = arguments, .upgrade_fd = -1, .lock = -1};
    const char *names = getenv(UPGRADE_VARIABLE);
    if (!names)
        return read_activation(inherited);
    inherited->names = strdup(names);
    unsetenv(UPGRADE_VARIABLE);
    return inherited->names && read_upgrade(inherited, inherited->names);
}

void inherited_fds_free(struct inherited_fds *inherited)
{
    buffer_free(&inherited->pinned_bodies);
    free(inherited->sockets);
    free(inherited->names);
}

/* Passing descriptors to a successor. */

struct passed_fds {
    struct buffer variable;
    struct buffer fds; /* an array */
    int highest;
};

static void pass_fd(struct passed_fds *passed, const char *name, int fd)
{
    buffer_printf(&passed->variable, "%s%s", passed->fds.length ? " " : UPGRADE_VARIABLE "=", name);
    buffer_append(&passed->fds, BYTES_OF(fd));
    passed->highest = MAX(passed->highest, fd);
}

/* Each descriptor is first copied to a number above them all, so that none is overwritten before it
 * has moved. All others are closed, since libcurl and LMDB do not set close-on-exec. */
static int arrange_descriptors(posix_spawn_file_actions_t *actions, const struct passed_fds *passed)
{
    const int *fds = (const int *)passed->fds.data;
    int count = (int)(passed->fds.length / sizeof *fds);
    int spare = MAX(passed->highest + 1, FIRST_PASSED_FD + count);
    int error = 0;
    for (int i = 0; i < count && !error; i++)
        error = posix_spawn_file_actions_adddup2(actions, fds[i], spare + i);
    for (int i = 0; i < count && !error; i++)
        error = posix_spawn_file_actions_adddup2(actions, spare + i, FIRST_PASSED_FD + i);
    return error ? error
                 : posix_spawn_file_actions_addclosefrom_np(actions, FIRST_PASSED_FD + count);
}

static char **environment_with(char *variable)
{
    size_t count = 0;
    while (environ[count])
        count++;
    char **variables = calloc(count + 2, sizeof *variables);
    if (variables) {
        memcpy(variables, environ, count * sizeof *variables);
        variables[count] = variable;
    }
    return variables;
}

static int spawn(char **arguments, struct passed_fds *passed, pid_t *pid)
{
    bool whole = buffer_string(&passed->variable) && !passed->fds.failed;
    char **variables = whole ? environment_with(passed->variable.data) : NULL;
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    int error = variables ? arrange_descriptors(&actions, passed) : ENOMEM;
    if (error == 0)
        error = posix_spawnp(pid, arguments[0], &actions, NULL, arguments, variables);
    posix_spawn_file_actions_destroy(&actions);
    free(variables);
    return error;
}

int inherited_fds_spawn(char **arguments, int upgrade_fd, int lock,
                        const struct listener *listeners, size_t listener_count, pid_t *pid)
{
    struct passed_fds passed = {0};
    pass_fd(&passed, "link", upgrade_fd);
    if (lock >= 0)
        pass_fd(&passed, "lock", lock);
    for (size_t i = 0; i < listener_count; i++) {
        for (size_t j = 0; j < listeners[i].count; j++)
            pass_fd(&passed, listeners[i].name, listeners[i].sockets[j]);
    }
    int error = spawn(arguments, &passed, pid);
    buffer_free(&passed.variable);
    buffer_free(&passed.fds);
    return error;
}
