/* A client's connection: its socket, its one timer, and the ways that it ends.
 *
 * The socket is registered once, edge-triggered, so a request costs no call to epoll_ctl. Between
 * requests a connection holds no buffer. */
#pragma once

#include <sys/uio.h>

#include "front/worker.h"

struct connection {
    struct worker *worker;
    struct session *session; /* NULL between requests */
    int fd;
    bool readable;        /* false only once a read has come up short */
    bool writable;        /* likewise */
    bool peer_closed;     /* its FIN has arrived, though perhaps behind unread bytes */
    bool admitted;        /* it is within max_connections */
    int64_t linger_until; /* set once the last response is out */
    struct task run;
    struct timer timer;
    struct event event;
    LIST_ENTRY(connection) link;
    uint8_t client_length;
    char client[INET6_ADDRSTRLEN];
};

/* Takes over `fd`. */
void connection_open(struct worker *worker, int fd, const struct address *peer);

static inline const struct server_settings *connection_settings(struct connection *connection)
{
    return proxy_worker_settings(&connection->worker->proxy);
}

enum io {
    IO_DONE,
    IO_BLOCKED,
    IO_CLOSED, /* the peer will send no more, but may still be reading */
    IO_FAILED,
};

/* Appends to `buffer`, as far as its capacity goes. */
enum io connection_read(struct connection *connection, struct buffer *buffer);

/* `*length` goes in as the pieces' total and comes out as what was written. */
enum io connection_write(struct connection *connection, struct iovec *pieces, size_t count,
                         size_t *length);

/* Whether the peer has reset the connection, for a caller that has nothing to read or write. */
bool connection_is_broken(struct connection *connection);

/* Starts the wait for the next request. */
void connection_idle(struct connection *connection);
void connection_drain(struct connection *connection);

/* Each ends the session, if there is one, and the connection must not be used afterwards. */

/* Closes at once. */
void connection_close(struct connection *connection);

/* Closes after the peer does, discarding what it sends: closing with unread bytes would reset the
 * connection and could destroy the response. */
void connection_linger(struct connection *connection);

/* Resets, so that a peer cannot mistake the close for the end of a body. */
void connection_abort(struct connection *connection);
