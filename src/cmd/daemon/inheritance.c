#include "cmd/daemon/inheritance.h"

#include <fcntl.h>
#include <stdlib.h>
#include <systemd/sd-daemon.h>

#include "base/log.h"
#include "cmd/daemon/link.h"

static bool add_socket(struct inheritance *inheritance, int fd, const char *name)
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
        reallocarray(inheritance->sockets, inheritance->socket_count + 1, sizeof *sockets);
    if (!sockets)
        return false;
    inheritance->sockets = sockets;
    sockets[inheritance->socket_count++] = passed;
    return true;
}

static bool read_upgrade(struct inheritance *inheritance, char *names)
{
    int fd = FIRST_PASSED_FD;
    for (const char *name; (name = strsep(&names, " ")); fd++) {
        fcntl(fd, F_SETFD, FD_CLOEXEC);
        if (strcmp(name, "link") == 0)
            inheritance->link = fd;
        else if (strcmp(name, "lock") == 0)
            inheritance->lock = fd;
        else if (!add_socket(inheritance, fd, name))
            return false;
    }
    return true;
}

static bool read_activation(struct inheritance *inheritance)
{
    int count = sd_listen_fds(true);
    if (count < 0)
        log_line("cannot use the sockets that LISTEN_FDS names: %s", strerror(-count));
    bool read = count >= 0;
    for (int i = 0; read && i < count; i++)
        read = add_socket(inheritance, SD_LISTEN_FDS_START + i, ACTIVATED);
    return read;
}

bool inheritance_read(struct inheritance *inheritance, char **arguments)
{
    *inheritance = (struct inheritance){.arguments = arguments, .link = -1, .lock = -1};
    const char *names = getenv(LINK_VARIABLE);
    if (!names)
        return read_activation(inheritance);
    inheritance->names = strdup(names);
    unsetenv(LINK_VARIABLE);
    return inheritance->names && read_upgrade(inheritance, inheritance->names);
}

void inheritance_free(struct inheritance *inheritance)
{
    buffer_free(&inheritance->loans);
    free(inheritance->sockets);
    free(inheritance->names);
}
