#include "front/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define BACKLOG 65535 /* net.core.somaxconn caps it */

static void enable(int fd, int level, int option)
{
    setsockopt(fd, level, option, &(int){1}, sizeof(int));
}

/* Returns -1 with errno set. */
static int bind_socket(const struct address *address, bool share_port)
{
    int family = address->any.sa_family;
    int fd = socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    if (family != AF_UNIX) {
        enable(fd, SOL_SOCKET, SO_REUSEADDR);
        enable(fd, IPPROTO_TCP, TCP_NODELAY); /* accepted sockets inherit it */
    }
    if (family == AF_INET6)
        enable(fd, IPPROTO_IPV6, IPV6_V6ONLY);
    if (share_port)
        enable(fd, SOL_SOCKET, SO_REUSEPORT);
    if (bind(fd, &address->any, address->length) == 0)
        return fd;
    int error = errno;
    close(fd);
    errno = error;
    return -1;
}

/* A socket file that refuses connections was left by a server that died. */
static void remove_dead_socket(const struct address *address)
{
    struct stat status;
    if (lstat(address->local.sun_path, &status) != 0 || !S_ISSOCK(status.st_mode))
        return;
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return;
    if (connect(fd, &address->any, address->length) != 0 && errno == ECONNREFUSED)
        unlink(address->local.sun_path);
    close(fd);
}

static bool keep(struct listener *listener, int fd)
{
    if (fd < 0)
        return false;
    listener->sockets[listener->count++] = fd;
    return listen(fd, BACKLOG) == 0;
}

static bool open_unix(struct listener *listener, size_t worker_count)
{
    remove_dead_socket(&listener->address);
    bool opened = keep(listener, bind_socket(&listener->address, false));
    while (opened && listener->count < worker_count)
        opened = keep(listener, fcntl(listener->sockets[0], F_DUPFD_CLOEXEC, 0));
    return opened;
}

static bool open_tcp(struct listener *listener, size_t worker_count)
{
    /* A plain bind first. With SO_REUSEPORT alone, a second server would quietly share the port. */
    struct address *address = &listener->address;
    int probe = bind_socket(address, false);
    if (probe < 0)
        return false;
    bool opened = getsockname(probe, &address->any, &address->length) == 0;
    while (opened && listener->count < worker_count)
        opened = keep(listener, bind_socket(address, true));
    int error = errno;
    close(probe);
    errno = error;
    return opened;
}

bool listener_open(struct listener *listener, const struct address *address, SSL_CTX *tls,
                   size_t worker_count, struct buffer *errors)
{
    *listener = (struct listener){*address, tls, calloc(worker_count, sizeof(int)), 0};
    if (listener->sockets && (address->any.sa_family == AF_UNIX ? open_unix(listener, worker_count)
                                                                : open_tcp(listener, worker_count)))
        return true;
    const char *cause = strerror(errno);
    buffer_append(errors, SPAN("cannot listen on "));
    address_format(address, errors);
    buffer_printf(errors, ": %s\n", cause);
    return false;
}

void listener_close(struct listener *listener)
{
    for (size_t i = 0; i < listener->count; i++) {
        if (listener->sockets[i] >= 0)
            close(listener->sockets[i]);
    }
    if (listener->count > 0 && listener->address.any.sa_family == AF_UNIX)
        unlink(listener->address.local.sun_path);
    free(listener->sockets);
    *listener = (struct listener){0};
}

int listener_take(struct listener *listener, size_t worker)
{
    int fd = listener->sockets[worker];
    listener->sockets[worker] = -1;
    return fd;
}
