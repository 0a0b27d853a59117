#include "origin/client/raw_connection.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "origin/client/curl_multi.h"

#define LINE_READ (4 * KIB)

struct raw_connection {
    int fd;
    struct multi_member tls; /* without TLS its handle is NULL, and `fd` is the channel's own */
    bool readable;
    struct task *wake;
    struct event event;
    struct buffer ahead; /* read in search of a line's end */
    size_t ahead_taken;
};

static void on_socket(evutil_socket_t fd UNUSED, short what, void *context)
{
    struct raw_connection *raw_connection = context;
    raw_connection->readable |= (what & EV_READ) != 0;
    if (raw_connection->wake)
        task_post(raw_connection->wake);
}

static void drop_handle(struct multi_member *member)
{
    multi_leave(member);
    curl_easy_cleanup(member->handle);
    member->handle = NULL;
}

/* A handle burdens the others in its lane, so it is kept only where TLS needs it. */
static int take_socket(struct raw_connection *raw_connection, struct multi_member *member)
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
    curl_easy_setopt(member->handle, CURLOPT_PRIVATE, &raw_connection->tls);
    raw_connection->tls = *member;
    *member = (struct multi_member){.sent = member->sent};
    return fd;
}

struct raw_connection *raw_connection_adopt(struct loop *loop, struct multi_member *member,
                                            struct task *wake)
{
    struct raw_connection *raw_connection = calloc(1, sizeof *raw_connection);
    if (!raw_connection || (raw_connection->fd = take_socket(raw_connection, member)) < 0) {
        free(raw_connection);
        return NULL;
    }
    raw_connection->wake = wake;
    raw_connection->readable = true;
    event_assign(&raw_connection->event, loop_events(loop), raw_connection->fd,
                 EV_READ | EV_WRITE | EV_ET | EV_PERSIST, on_socket, raw_connection);
    if (event_add(&raw_connection->event, NULL) == 0)
        return raw_connection;
    raw_connection_close(raw_connection);
    return NULL;
}

void raw_connection_close(struct raw_connection *raw_connection)
{
    if (!raw_connection)
        return;
    event_del(&raw_connection->event);
    if (raw_connection->tls.handle)
        drop_handle(&raw_connection->tls);
    else
        close(raw_connection->fd);
    buffer_free(&raw_connection->ahead);
    free(raw_connection);
}

void raw_connection_watch(struct raw_connection *raw_connection, struct task *wake)
{
    raw_connection->wake = wake;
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
static enum io receive(struct raw_connection *raw_connection, struct buffer *buffer)
{
    if (!raw_connection->readable)
        return IO_BLOCKED;
    char *out = buffer->data + buffer->length;
    size_t room = buffer->capacity - buffer->length;
    size_t count = 0;
    enum io io = raw_connection->tls.handle
                     ? from_curl(curl_easy_recv(raw_connection->tls.handle, out, room, &count))
                     : from_system(recv(raw_connection->fd, out, room, 0), &count);
    raw_connection->readable = io != IO_BLOCKED;
    buffer->length += count;
    return io == IO_DONE && count == 0 ? IO_CLOSED : io;
}

static struct span unread(const struct raw_connection *raw_connection)
{
    return span_after(buffer_span(&raw_connection->ahead), raw_connection->ahead_taken);
}

enum io raw_connection_read(struct raw_connection *raw_connection, struct buffer *buffer)
{
    struct span ahead = unread(raw_connection);
    if (ahead.length == 0) {
        buffer_free(&raw_connection->ahead);
        raw_connection->ahead_taken = 0;
        return receive(raw_connection, buffer);
    }
    ahead.length = MIN(ahead.length, buffer->capacity - buffer->length);
    buffer_append(buffer, ahead);
    raw_connection->ahead_taken += ahead.length;
    return IO_DONE;
}

enum io raw_connection_read_line(struct raw_connection *raw_connection, size_t limit,
                                 struct span *line)
{
    for (;;) {
        *line = unread(raw_connection);
        const char *end = memchr(line->data, '\n', line->length);
        if (end || line->length > limit) {
            *line = end ? span_between(line->data, end + 1) : *line;
            raw_connection->ahead_taken += line->length;
            return IO_DONE;
        }
        if (raw_connection->ahead_taken > 0)
            memmove(raw_connection->ahead.data, line->data, line->length);
        raw_connection->ahead.length = line->length;
        raw_connection->ahead_taken = 0;
        enum io io = buffer_reserve(&raw_connection->ahead, LINE_READ)
                         ? receive(raw_connection, &raw_connection->ahead)
                         : IO_FAILED;
        if (io != IO_DONE)
            return io;
    }
}

enum io raw_connection_write(struct raw_connection *raw_connection, struct span *bytes)
{
    size_t count = 0;
    enum io io =
        raw_connection->tls.handle
            ? from_curl(
                  curl_easy_send(raw_connection->tls.handle, bytes->data, bytes->length, &count))
            : from_system(send(raw_connection->fd, bytes->data, bytes->length, MSG_NOSIGNAL),
                          &count);
    *bytes = span_after(*bytes, count);
    return io;
}

/* libcurl has no way to send TLS's close_notify and go on reading, so there too it is just a FIN.
 */
void raw_connection_shutdown(struct raw_connection *raw_connection)
{
    shutdown(raw_connection->fd, SHUT_WR);
}
