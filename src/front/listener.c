#include "front/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <poll.h>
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

static bool add_socket(struct listener *listener, int fd)
{
    int *sockets = reallocarray(listener->sockets, listener->count + 1, sizeof *sockets);
    if (!sockets)
        return false;
    listener->sockets = sockets;
    sockets[listener->count++] = fd;
    return true;
}

/* Takes ownership of `fd`, which may be -1. */
static bool listen_on(struct listener *listener, int fd)
{
    if (fd < 0)
        return false;
    if (add_socket(listener, fd))
        return listen(fd, BACKLOG) == 0;
    close(fd);
    return false;
}

static bool open_tcp(struct listener *listener, size_t count)
{
    /* A plain bind first. With SO_REUSEPORT alone, a second server would quietly share the port. */
    struct address *address = &listener->address;
    int probe = bind_socket(address, false);
    if (probe < 0)
        return false;
    bool opened = getsockname(probe, &address->any, &address->length) == 0;
    while (opened && listener->count < count)
        opened = listen_on(listener, bind_socket(address, true));
    int error = errno;
    close(probe);
    errno = error;
    return opened;
}

bool listener_bind(struct listener *listener, size_t count, struct buffer *errors)
{
    const struct address *address = &listener->address;
    bool is_unix = address->any.sa_family == AF_UNIX;
    if (is_unix)
        remove_dead_socket(address);
    if (is_unix ? listen_on(listener, bind_socket(address, false)) : open_tcp(listener, count))
        return true;
    const char *cause = strerror(errno);
    buffer_append(errors, SPAN("cannot listen on "));
    address_format(address, errors);
    buffer_printf(errors, ": %s\n", cause);
    return false;
}

bool listener_adopt(struct listener *listener, int fd)
{
    fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK);
    if (listener->address.any.sa_family != AF_UNIX)
        enable(fd, IPPROTO_TCP, TCP_NODELAY);
    return add_socket(listener, fd);
}

void listener_close(struct listener *listener)
{
    for (size_t i = 0; i < listener->count; i++)
        close(listener->sockets[i]);
    if (listener->count > 0 && listener->address.any.sa_family == AF_UNIX && !listener->leaves_file)
        unlink(listener->address.local.sun_path);
    free(listener->sockets);
    *listener = (struct listener){0};
}

int listener_copy(const struct listener *listener, size_t index)
{
    return fcntl(listener->sockets[index % listener->count], F_DUPFD_CLOEXEC, 0);
}

bool listener_has_client(int fd)
{
    return poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, 0) > 0;
}
