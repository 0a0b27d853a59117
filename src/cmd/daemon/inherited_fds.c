#include "cmd/daemon/inherited_fds.h"

#include <fcntl.h>
#include <stdlib.h>
#include <systemd/sd-daemon.h>

#include "base/log.h"
#include "cmd/daemon/upgrade_socket.h"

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
    buffer_free(&inherited->loans);
    free(inherited->sockets);
    free(inherited->names);
}
