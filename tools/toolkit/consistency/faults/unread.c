/* A kept connection is not checked for stray bytes, either while it is idle or before reuse. */
#include <errno.h>
#include <sys/socket.h>

#include "fault.h"
#include "origin/client/keepalive.h"

REPLACE(keepalive_detach);
REPLACE(event_assign);
REPLACE(recv);

static _Thread_local bool is_detaching;

void faulty_keepalive_detach(struct multi_member *member, struct idle_connections *idle)
{
    is_detaching = true;
    real_keepalive_detach(member, idle);
    is_detaching = false;
}

int faulty_event_assign(struct event *event, struct event_base *base, evutil_socket_t fd,
                        short what, event_callback_fn callback, void *context)
{
    return is_detaching ? real_event_assign(event, base, -1, 0, callback, context)
                        : real_event_assign(event, base, fd, what, callback, context);
}

ssize_t faulty_recv(int fd, void *data, size_t size, int flags)
{
    if (flags != (MSG_PEEK | MSG_DONTWAIT))
        return real_recv(fd, data, size, flags);
    errno = EAGAIN;
    return -1;
}
