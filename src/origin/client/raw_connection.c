#include "origin/client/raw_connection.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "origin/client/private.h"

#define LINE_READ (4 * KIB)

struct raw_connection {
    int fd;
    struct multi_member tls; /* without TLS its handle is NULL, and `fd` is owned here */
    bool readable;
    struct task *wake;
    struct event event;
    struct buffer ahead; /* read in search of a line's end */
    size_t ahead_taken;
};

static void on_socket(evutil_socket_t fd UNUSED, short what, void *context)
{
    struct raw_connection *connection = context;
    connection->readable |= (what & EV_READ) != 0;
    if (connection->wake)
        task_post(connection->wake);
}

static void drop_handle(struct multi_member *member)
{
    multi_leave(member);
    curl_easy_cleanup(member->handle);
    member->handle = NULL;
}

/* An easy handle slows the others in its multi handle, so it is kept only where TLS needs it. */
static int take_socket(struct raw_connection *connection, struct multi_member *member)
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
    /* The handle must keep no pointer into the transfer, which is about to be freed. */
    curl_easy_setopt(member->handle, CURLOPT_ERRORBUFFER, NULL);
    curl_easy_setopt(member->handle, CURLOPT_HTTPHEADER, NULL);
    curl_easy_setopt(member->handle, CURLOPT_CONNECT_TO, NULL);
    curl_easy_setopt(member->handle, CURLOPT_PRIVATE, &connection->tls);
    connection->tls = *member;
    *member = (struct multi_member){.sent = member->sent};
    return fd;
}

struct raw_connection *raw_connection_adopt(struct loop *loop, struct multi_member *member,
                                            struct task *wake)
{
    struct raw_connection *connection = calloc(1, sizeof *connection);
    if (!connection || (connection->fd = take_socket(connection, member)) < 0) {
        free(connection);
        return NULL;
    }
    connection->wake = wake;
    connection->readable = true;
    event_assign(&connection->event, loop_events(loop), connection->fd,
                 EV_READ | EV_WRITE | EV_ET | EV_PERSIST, on_socket, connection);
    if (event_add(&connection->event, NULL) == 0)
        return connection;
    raw_connection_close(connection);
    return NULL;
}

void raw_connection_close(struct raw_connection *connection)
{
    if (!connection)
        return;
    event_del(&connection->event);
    if (connection->tls.handle)
        drop_handle(&connection->tls);
    else
        close(connection->fd);
    buffer_free(&connection->ahead);
    free(connection);
}

void raw_connection_watch(struct raw_connection *connection, struct task *wake)
{
    connection->wake = wake;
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
static enum io receive(struct raw_connection *connection, struct buffer *buffer)
{
    if (!connection->readable)
        return IO_BLOCKED;
    char *out = buffer->data + buffer->length;
    size_t room = buffer->capacity - buffer->length;
    size_t count = 0;
    enum io io = connection->tls.handle
                     ? from_curl(curl_easy_recv(connection->tls.handle, out, room, &count))
                     : from_system(recv(connection->fd, out, room, 0), &count);
    connection->readable = io != IO_BLOCKED;
    buffer->length += count;
    return io == IO_DONE && count == 0 ? IO_CLOSED : io;
}

static struct span unread(const struct raw_connection *connection)
{
    return span_after(buffer_span(&connection->ahead), connection->ahead_taken);
}

enum io raw_connection_read(struct raw_connection *connection, struct buffer *buffer)
{
    struct span ahead = unread(connection);
    if (ahead.length == 0) {
        buffer_free(&connection->ahead);
        connection->ahead_taken = 0;
        return receive(connection, buffer);
    }
    ahead.length = MIN(ahead.length, buffer->capacity - buffer->length);
    buffer_append(buffer, ahead);
    connection->ahead_taken += ahead.length;
    return IO_DONE;
}

enum io raw_connection_read_line(struct raw_connection *connection, size_t limit, struct span *line)
{
    for (;;) {
        *line = unread(connection);
        const char *end = memchr(line->data, '\n', line->length);
        if (end || line->length > limit) {
            *line = end ? span_between(line->data, end + 1) : *line;
            connection->ahead_taken += line->length;
            return IO_DONE;
        }
        if (connection->ahead_taken > 0)
            memmove(connection->ahead.data, line->data, line->length);
        connection->ahead.length = line->length;
        connection->ahead_taken = 0;
        enum io io = buffer_reserve(&connection->ahead, LINE_READ)
                         ? receive(connection, &connection->ahead)
                         : IO_FAILED;
        if (io != IO_DONE)
            return io;
    }
}

enum io raw_connection_write(struct raw_connection *connection, struct span *bytes)
{
    size_t count = 0;
    enum io io =
        connection->tls.handle
            ? from_curl(curl_easy_send(connection->tls.handle, bytes->data, bytes->length, &count))
            : from_system(send(connection->fd, bytes->data, bytes->length, MSG_NOSIGNAL), &count);
    *bytes = span_after(*bytes, count);
    return io;
}

/* libcurl cannot send close_notify and go on reading, so a TLS origin too gets only a FIN. */
void raw_connection_shutdown(struct raw_connection *connection)
{
    shutdown(connection->fd, SHUT_WR);
}
