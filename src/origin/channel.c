#include "origin/channel.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "origin/lane.h"

#define LINE_READ (4 * KIB)

struct channel {
    int fd;
    struct lane_member tls; /* without TLS its handle is NULL, and `fd` is the channel's own */
    bool readable;
    struct task *wake;
    struct event event;
    struct buffer ahead; /* read in search of a line's end */
    size_t ahead_taken;
};

static void on_socket(evutil_socket_t fd UNUSED, short what, void *context)
{
    struct channel *channel = context;
    channel->readable |= (what & EV_READ) != 0;
    if (channel->wake)
        task_post(channel->wake);
}

static void drop_handle(struct lane_member *member)
{
    lane_leave(member);
    curl_easy_cleanup(member->handle);
    member->handle = NULL;
}

/* A handle burdens the others in its lane, so it is kept only where TLS needs it. */
static int take_socket(struct channel *channel, struct lane_member *member)
{
    curl_socket_t fd = CURL_SOCKET_BAD;
    const char *scheme = NULL;
    curl_easy_getinfo(member->handle, CURLINFO_ACTIVESOCKET, &fd);
    curl_easy_getinfo(member->handle, CURLINFO_SCHEME, &scheme);
    if (fd == CURL_SOCKET_BAD || !scheme)
        return -1;
    if (span_equal_nocase(span_of(scheme), SPAN("http"))) {
        fd = fcntl(fd, F_DUPFD_CLOEXEC, 0);
        drop_handle(member);
        return fd;
    }
    /* The handle must not point at anything of its last owner's. */
    curl_easy_setopt(member->handle, CURLOPT_ERRORBUFFER, NULL);
    curl_easy_setopt(member->handle, CURLOPT_HTTPHEADER, NULL);
    curl_easy_setopt(member->handle, CURLOPT_CONNECT_TO, NULL);
    curl_easy_setopt(member->handle, CURLOPT_PRIVATE, &channel->tls);
    channel->tls = *member;
    *member = (struct lane_member){.sent = member->sent};
    return fd;
}

struct channel *channel_adopt(struct loop *loop, struct lane_member *member, struct task *wake)
{
    struct channel *channel = calloc(1, sizeof *channel);
    if (!channel || (channel->fd = take_socket(channel, member)) < 0) {
        free(channel);
        return NULL;
    }
    channel->wake = wake;
    channel->readable = true;
    event_assign(&channel->event, loop_events(loop), channel->fd,
                 EV_READ | EV_WRITE | EV_ET | EV_PERSIST, on_socket, channel);
    if (event_add(&channel->event, NULL) == 0)
        return channel;
    channel_close(channel);
    return NULL;
}

void channel_close(struct channel *channel)
{
    if (!channel)
        return;
    event_del(&channel->event);
    if (channel->tls.handle)
        drop_handle(&channel->tls);
    else
        close(channel->fd);
    buffer_free(&channel->ahead);
    free(channel);
}

void channel_watch(struct channel *channel, struct task *wake)
{
    channel->wake = wake;
}

static enum io from_curl(CURLcode result)
{
    return result == CURLE_OK ? IO_DONE : result == CURLE_AGAIN ? IO_BLOCKED : IO_FAILED;
}

static enum io from_system(ssize_t result, size_t *count)
{
    *count = result > 0 ? (size_t)result : 0;
    return result >= 0 ? IO_DONE : errno == EAGAIN ? IO_BLOCKED : IO_FAILED;
}

/* Only a read that gives nothing proves that there is no more, since TLS holds bytes back. */
static enum io receive(struct channel *channel, struct buffer *buffer)
{
    if (!channel->readable)
        return IO_BLOCKED;
    char *out = buffer->data + buffer->length;
    size_t room = buffer->capacity - buffer->length;
    size_t count = 0;
    enum io io = channel->tls.handle
                     ? from_curl(curl_easy_recv(channel->tls.handle, out, room, &count))
                     : from_system(recv(channel->fd, out, room, 0), &count);
    channel->readable = io != IO_BLOCKED;
    buffer->length += count;
    return io == IO_DONE && count == 0 ? IO_CLOSED : io;
}

static struct span unread(const struct channel *channel)
{
    return span_after(buffer_span(&channel->ahead), channel->ahead_taken);
}

enum io channel_read(struct channel *channel, struct buffer *buffer)
{
    struct span ahead = unread(channel);
    if (ahead.length == 0) {
        buffer_free(&channel->ahead);
        channel->ahead_taken = 0;
        return receive(channel, buffer);
    }
    ahead.length = MIN(ahead.length, buffer->capacity - buffer->length);
    buffer_append(buffer, ahead);
    channel->ahead_taken += ahead.length;
    return IO_DONE;
}

enum io channel_read_line(struct channel *channel, size_t limit, struct span *line)
{
    for (;;) {
        *line = unread(channel);
        const char *end = memchr(line->data, '\n', line->length);
        if (end || line->length > limit) {
            *line = end ? span_between(line->data, end + 1) : *line;
            channel->ahead_taken += line->length;
            return IO_DONE;
        }
        if (channel->ahead_taken > 0)
            memmove(channel->ahead.data, line->data, line->length);
        channel->ahead.length = line->length;
        channel->ahead_taken = 0;
        enum io io = buffer_reserve(&channel->ahead, LINE_READ) ? receive(channel, &channel->ahead)
                                                                : IO_FAILED;
        if (io != IO_DONE)
            return io;
    }
}

enum io channel_write(struct channel *channel, struct span *bytes)
{
    size_t count = 0;
    enum io io =
        channel->tls.handle
            ? from_curl(curl_easy_send(channel->tls.handle, bytes->data, bytes->length, &count))
            : from_system(send(channel->fd, bytes->data, bytes->length, MSG_NOSIGNAL), &count);
    *bytes = span_after(*bytes, count);
    return io;
}

/* libcurl has no way to send TLS's close_notify and go on reading, so there too it is just a FIN.
 */
void channel_shutdown(struct channel *channel)
{
    shutdown(channel->fd, SHUT_WR);
}
