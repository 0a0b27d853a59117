#include "cmd/daemon/upgrade_socket.h"

#include <errno.h>
#include <event2/buffer.h>
#include <limits.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "base/clock.h"

static int await(int fd, short events, int64_t deadline)
{
    for (;;) {
        int64_t left = MIN(MAX(deadline - clock_steady(), 0), INT_MAX);
        int ready = poll(&(struct pollfd){.fd = fd, .events = events}, 1, (int)left);
        if (ready > 0)
            return 0;
        if (clock_steady() >= deadline)
            return ETIMEDOUT;
    }
}

int upgrade_socket_send(int fd, struct span text, int64_t deadline)
{
    while (text.length > 0) {
        if (await(fd, POLLOUT, deadline) != 0)
            return ETIMEDOUT;
        ssize_t sent = send(fd, text.data, text.length, MSG_NOSIGNAL | MSG_DONTWAIT);
        if (sent < 0 && errno != EAGAIN)
            return EPIPE;
        text = span_after(text, (size_t)MAX(sent, 0));
    }
    return 0;
}

/* Takes nothing beyond the line, since a watch may be the next to read. */
static int read_line(int fd, struct buffer *line, int64_t deadline)
{
    for (const char *end = NULL; !end;) {
        char piece[4096];
        if (await(fd, POLLIN, deadline) != 0)
            return ETIMEDOUT;
        ssize_t count = recv(fd, piece, sizeof piece, MSG_PEEK | MSG_DONTWAIT);
        if (count <= 0)
            return EPIPE;
        end = memchr(piece, '\n', (size_t)count);
        size_t length = end ? (size_t)(end - piece) : (size_t)count;
        if (recv(fd, piece, length + (end != NULL), MSG_DONTWAIT) < 0)
            return EPIPE;
        buffer_append(line, (struct span){piece, length});
    }
    return line->failed ? ENOMEM : 0;
}

int upgrade_socket_expect(int fd, struct span word, struct buffer *rest, int64_t deadline)
{
    struct buffer line = {0};
    int error = read_line(fd, &line, deadline);
    struct span text = buffer_span(&line);
    if (error == 0 && !span_equal(span_cut(&text, ' '), word))
        error = EPROTO;
    if (error == 0 && rest)
        buffer_append(rest, text);
    buffer_free(&line);
    return rest && rest->failed ? ENOMEM : error;
}

static void on_input(struct bufferevent *stream, void *context)
{
    struct upgrade_watch *watch = context;
    struct evbuffer *input = bufferevent_get_input(stream);
    size_t length;
    for (char *line; (line = evbuffer_readln(input, &length, EVBUFFER_EOL_LF)); free(line))
        watch->on_line(watch, (struct span){line, length});
}

/* A failure to write is ignored, as the other process's last lines may still be there to read. */
static void on_event(struct bufferevent *stream UNUSED, short what, void *context)
{
    struct upgrade_watch *watch = context;
    if (what & BEV_EVENT_READING)
        watch->on_close(watch);
}

bool upgrade_watch_start(struct upgrade_watch *watch, struct loop *loop, int fd)
{
    evutil_make_socket_nonblocking(fd);
    watch->stream = bufferevent_socket_new(loop_events(loop), fd, 0);
    if (!watch->stream)
        return false;
    bufferevent_setcb(watch->stream, on_input, NULL, on_event, watch);
    return bufferevent_enable(watch->stream, EV_READ) == 0;
}

bool upgrade_watch_send(struct upgrade_watch *watch, struct span text)
{
    return bufferevent_write(watch->stream, text.data, text.length) == 0;
}

void upgrade_watch_stop(struct upgrade_watch *watch, int64_t deadline)
{
    if (!watch->stream)
        return;
    struct evbuffer *output = bufferevent_get_output(watch->stream);
    const char *unsent = (const char *)evbuffer_pullup(output, -1);
    if (unsent)
        upgrade_socket_send(bufferevent_getfd(watch->stream),
                            (struct span){unsent, evbuffer_get_length(output)}, deadline);
    bufferevent_disable(watch->stream, EV_READ | EV_WRITE);
    bufferevent_free(watch->stream);
    watch->stream = NULL;
}
