#include "front/connection.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "front/http1.h"

#define LINGER_SILENCE (2 * SECOND)
#define LINGER_LIMIT (30 * SECOND)
#define LINGER_READS_PER_TURN 16

/* For a request that is already on its way when draining begins. */
#define DRAIN_GRACE (SECOND / 5)

void connection_close(struct connection *connection)
{
    struct worker *worker = connection->worker;
    http1_abandon(connection);
    event_del(&connection->event);
    timer_destroy(&connection->timer);
    task_cancel(&connection->run);
    if (connection->admitted)
        worker->census->admitted--;
    close(connection->fd);
    LIST_REMOVE(connection, link);
    free(connection);
    worker_note_departure(worker);
}

void connection_abort(struct connection *connection)
{
    if (connection->session)
        setsockopt(connection->fd, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1},
                   sizeof(struct linger));
    connection_close(connection);
}

static void set_linger_timer(struct connection *connection)
{
    int64_t silence = connection->worker->draining ? DRAIN_GRACE : LINGER_SILENCE;
    timer_set(&connection->timer, MIN(silence, connection->linger_until - clock_steady()));
}

static void discard_input(struct connection *connection)
{
    char storage[16 * KIB];
    enum io io = IO_DONE;
    for (int i = 0; io == IO_DONE && i < LINGER_READS_PER_TURN; i++)
        io = connection_read(connection, &BUFFER_IN(storage));
    if (io == IO_CLOSED || io == IO_FAILED || clock_steady() >= connection->linger_until) {
        connection_close(connection);
        return;
    }
    set_linger_timer(connection);
    if (io == IO_DONE)
        task_post(&connection->run);
}

void connection_linger(struct connection *connection)
{
    http1_abandon(connection);
    connection->linger_until = clock_steady() + LINGER_LIMIT;
    shutdown(connection->fd, SHUT_WR);
    discard_input(connection);
}

void connection_idle(struct connection *connection)
{
    timer_set(&connection->timer, connection->worker->draining
                                      ? DRAIN_GRACE
                                      : connection_settings(connection)->idle_timeout);
}

void connection_drain(struct connection *connection)
{
    if (connection->linger_until != 0)
        set_linger_timer(connection);
    else if (!connection->session)
        connection_idle(connection);
}

static void run(struct task *task)
{
    struct connection *connection = CONTAINER_OF(task, struct connection, run);
    if (connection->linger_until != 0)
        discard_input(connection);
    else
        http1_run(connection);
}

static void on_socket(evutil_socket_t fd UNUSED, short what, void *context)
{
    struct connection *connection = context;
    connection->readable |= (what & (EV_READ | EV_CLOSED)) != 0;
    connection->writable |= (what & EV_WRITE) != 0;
    connection->peer_closed |= (what & EV_CLOSED) != 0;
    run(&connection->run);
}

static void on_timeout(struct timer *timer)
{
    struct connection *connection = CONTAINER_OF(timer, struct connection, timer);
    if (connection->session)
        http1_expire(connection);
    else
        connection_close(connection);
}

void connection_open(struct worker *worker, int fd, const struct address *peer)
{
    struct loop *loop = worker->proxy.loop;
    struct connection *connection = malloc(sizeof *connection);
    if (!connection) {
        close(fd);
        return;
    }
    *connection = (struct connection){.worker = worker, .fd = fd, .writable = true};
    address_format_host(peer, connection->client);
    connection->client_length = (uint8_t)strlen(connection->client);
    const struct server_settings *settings = connection_settings(connection);
    connection->admitted = worker->census->admitted++ < settings->max_connections;
    if (!connection->admitted)
        worker->census->admitted--;
    LIST_INSERT_HEAD(&worker->connections, connection, link);
    task_init(&connection->run, loop, run);
    timer_init(&connection->timer, loop, on_timeout);
    timer_set(&connection->timer, settings->header_timeout);
    event_assign(&connection->event, loop_events(loop), fd,
                 EV_READ | EV_WRITE | EV_CLOSED | EV_ET | EV_PERSIST, on_socket, connection);
    if (event_add(&connection->event, NULL) != 0)
        connection_close(connection);
}

static enum io failure(void)
{
    return errno == EAGAIN ? IO_BLOCKED : IO_FAILED;
}

enum io connection_read(struct connection *connection, struct buffer *buffer)
{
    if (!connection->readable)
        return IO_BLOCKED;
    size_t room = buffer->capacity - buffer->length;
    ssize_t count = recv(connection->fd, buffer->data + buffer->length, room, 0);
    if (count == 0)
        return IO_CLOSED;
    /* A short read has emptied the socket, but a FIN behind it will raise no further edge. */
    connection->readable = count == (ssize_t)room || (count > 0 && connection->peer_closed);
    if (count < 0)
        return failure();
    buffer->length += (size_t)count;
    return IO_DONE;
}

enum io connection_write(struct connection *connection, struct iovec *pieces, size_t count,
                         size_t *length)
{
    if (!connection->writable)
        return IO_BLOCKED;
    struct msghdr message = {.msg_iov = pieces, .msg_iovlen = count};
    ssize_t written = sendmsg(connection->fd, &message, MSG_NOSIGNAL);
    connection->writable = written == (ssize_t)*length;
    if (written < 0)
        return failure();
    *length = (size_t)written;
    return IO_DONE;
}

bool connection_is_broken(struct connection *connection)
{
    int error = 0;
    if (connection->readable)
        getsockopt(connection->fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    return error != 0;
}
