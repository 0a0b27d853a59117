/* The descriptors that larderd is started with, and passes on in an upgrade: sockets from systemd,
 * or all that upgrade_socket.h lists. */
#pragma once

#include "front/listener.h"

/* The name given to a socket from systemd. The socket keeps that name through upgrades. */
#define ACTIVATED "activated"

struct passed_socket {
    int fd; /* -1 once it has been taken */
    const char *name;
    struct address address;
};

struct inherited_fds {
    char **arguments; /* the command line, for starting a successor */
    int upgrade_fd;   /* -1 unless this is an upgrade */
    int lock;         /* on the folder, or -1 */
    struct buffer pinned_bodies;
    struct passed_socket *sockets;
    size_t socket_count;
    char *names;
};

/* Call it before any thread is started, since it removes its variables from the environment. Logs
 * why if it fails. Free `inherited` either way. */
bool inherited_fds_read(struct inherited_fds *inherited, char **arguments);
void inherited_fds_free(struct inherited_fds *inherited);

/* Starts a successor that inherits these descriptors; `lock` may be -1. It runs `arguments` again,
 * and so whichever program their first word names by then. Returns 0 or an errno. */
int inherited_fds_spawn(char **arguments, int upgrade_fd, int lock,
                        const struct listener *listeners, size_t listener_count, pid_t *pid);
