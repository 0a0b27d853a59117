#include "cmd/daemon/launch.h"

#include <errno.h>
#include <spawn.h>
#include <stdlib.h>
#include <unistd.h>

#include "cmd/daemon/upgrade_socket.h"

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

/* By way of numbers above them all, so that none is overwritten before it has moved. The rest are
 * closed, since libcurl and LMDB do not mark theirs. */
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

int launch_successor(char **arguments, int upgrade_fd, int lock, const struct ports *ports,
                     pid_t *pid)
{
    struct passed_fds passed = {0};
    pass_fd(&passed, "link", upgrade_fd);
    if (lock >= 0)
        pass_fd(&passed, "lock", lock);
    for (size_t i = 0; i < ports->count; i++) {
        const struct listener *listener = &ports->listeners[i];
        for (size_t j = 0; j < listener->count; j++)
            pass_fd(&passed, listener->name, listener->sockets[j]);
    }
    int error = spawn(arguments, &passed, pid);
    buffer_free(&passed.variable);
    buffer_free(&passed.fds);
    return error;
}
