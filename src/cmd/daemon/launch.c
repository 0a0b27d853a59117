#include "cmd/daemon/launch.h"

#include <errno.h>
#include <spawn.h>
#include <stdlib.h>
#include <unistd.h>

#include "cmd/daemon/link.h"

struct bequest {
    struct buffer variable;
    struct buffer fds; /* an array */
    int highest;
};

static void bequeath(struct bequest *bequest, const char *name, int fd)
{
    buffer_printf(&bequest->variable, "%s%s", bequest->fds.length ? " " : LINK_VARIABLE "=", name);
    buffer_append(&bequest->fds, BYTES_OF(fd));
    bequest->highest = MAX(bequest->highest, fd);
}

/* By way of numbers above them all, so that none is overwritten before it has moved. The rest are
 * closed, since libcurl and LMDB do not mark theirs. */
static int arrange_descriptors(posix_spawn_file_actions_t *actions, const struct bequest *bequest)
{
    const int *fds = (const int *)bequest->fds.data;
    int count = (int)(bequest->fds.length / sizeof *fds);
    int spare = MAX(bequest->highest + 1, FIRST_PASSED_FD + count);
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

static int spawn(char **arguments, struct bequest *bequest, pid_t *pid)
{
    bool whole = buffer_string(&bequest->variable) && !bequest->fds.failed;
    char **variables = whole ? environment_with(bequest->variable.data) : NULL;
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    int error = variables ? arrange_descriptors(&actions, bequest) : ENOMEM;
    if (error == 0)
        error = posix_spawnp(pid, arguments[0], &actions, NULL, arguments, variables);
    posix_spawn_file_actions_destroy(&actions);
    free(variables);
    return error;
}

int launch_successor(char **arguments, int link, int lock, const struct ports *ports, pid_t *pid)
{
    struct bequest bequest = {0};
    bequeath(&bequest, "link", link);
    if (lock >= 0)
        bequeath(&bequest, "lock", lock);
    for (size_t i = 0; i < ports->count; i++) {
        const struct listener *listener = &ports->listeners[i];
        for (size_t j = 0; j < listener->count; j++)
            bequeath(&bequest, listener->name, listener->sockets[j]);
    }
    int error = spawn(arguments, &bequest, pid);
    buffer_free(&bequest.variable);
    buffer_free(&bequest.fds);
    return error;
}
