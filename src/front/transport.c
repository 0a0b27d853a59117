#include "front/transport.h"

#include <errno.h>
#include <linux/sockios.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <pthread.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/assert.h"

#define RECORD_SIZE ((size_t)SSL3_RT_MAX_PLAIN_LENGTH)

/* Room for a batch, the frame that took it over its size, and the TLS records' overhead. */
#define ENCRYPTED_BATCH (SEND_BATCH + RECORD_SIZE + KIB)

/* Only a peer that provokes alerts and never reads them gets this far. */
#define BACKLOG_LIMIT MIB

/* The socket. */

static enum io failure(void)
{
    return errno == EAGAIN ? IO_BLOCKED : IO_FAILED;
}

static enum io receive(struct transport *transport, struct buffer *buffer)
{
    if (!transport->readable)
        return IO_BLOCKED;
    size_t room = buffer->capacity - buffer->length;
    ssize_t count = recv(transport->fd, buffer->data + buffer->length, room, 0);
    if (count == 0)
        return IO_CLOSED;
    /* A short read has emptied the socket, but a FIN behind it will raise no further edge. */
    transport->readable = count == (ssize_t)room || (count > 0 && transport->peer_closed);
    if (count < 0)
        return failure();
    buffer->length += (size_t)count;
    return IO_DONE;
}

static enum io note_written(struct transport *transport, ssize_t written, size_t offered,
                            size_t *length)
{
    transport->writable = written == (ssize_t)offered;
    if (written < 0)
        return failure();
    transport->maybe_reset = false;
    *length = (size_t)written;
    return IO_DONE;
}

static enum io transmit(struct transport *transport, struct iovec *pieces, size_t count,
                        size_t *length)
{
    size_t wanted = *length;
    *length = 0;
    if (!transport->writable)
        return IO_BLOCKED;
    struct msghdr message = {.msg_iov = pieces, .msg_iovlen = count};
    ssize_t written = count == 1 ? send(transport->fd, pieces->iov_base, wanted, MSG_NOSIGNAL)
                                 : sendmsg(transport->fd, &message, MSG_NOSIGNAL);
    return note_written(transport, written, wanted, length);
}

/* Sends what it can of `bytes`, and makes the rest the backlog. */
static enum io transmit_or_keep(struct transport *transport, struct span bytes)
{
    size_t sent = bytes.length;
    enum io io = transmit(transport, &(struct iovec){(void *)bytes.data, bytes.length}, 1, &sent);
    struct buffer rest = {0};
    buffer_append(&rest, span_after(bytes, sent));
    buffer_free(&transport->backlog);
    transport->backlog = rest;
    return rest.failed ? IO_FAILED : io;
}

enum io transport_flush(struct transport *transport)
{
    if (!transport_has_backlog(transport))
        return IO_DONE;
    return transport->writable ? transmit_or_keep(transport, buffer_span(&transport->backlog))
                               : IO_BLOCKED;
}

/* OpenSSL's view of the socket. What it writes goes to the backlog, so it never has to retry, and
 * all the records of one turn leave in one send. */

static int bio_read(BIO *bio, char *out, size_t size, size_t *count)
{
    struct transport *transport = BIO_get_data(bio);
    struct buffer buffer = {.data = out, .capacity = size};
    transport->tls_receive = receive(transport, &buffer);
    *count = buffer.length;
    /* Ask for a retry even at a FIN without close_notify. OpenSSL would treat that as fatal and
     * refuse to send the response, and HTTP's framing already shows whether a request was cut. */
    BIO_set_retry_read(bio);
    return transport->tls_receive == IO_DONE;
}

static int bio_write(BIO *bio, const char *data, size_t size, size_t *count)
{
    struct buffer *backlog = &((struct transport *)BIO_get_data(bio))->backlog;
    BIO_clear_retry_flags(bio);
    if (backlog->length > BACKLOG_LIMIT)
        return false;
    buffer_append(backlog, (struct span){data, size});
    *count = size;
    return !backlog->failed;
}

static long bio_control(BIO *bio UNUSED, int command, long number UNUSED, void *pointer UNUSED)
{
    return command == BIO_CTRL_FLUSH;
}

static BIO_METHOD *bio_method;

static void create_bio_method(void)
{
    bio_method = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "transport");
    if (bio_method) {
        BIO_meth_set_read_ex(bio_method, bio_read);
        BIO_meth_set_write_ex(bio_method, bio_write);
        BIO_meth_set_ctrl(bio_method, bio_control);
    }
}

/* TLS. */

bool transport_begin_tls(struct transport *transport, SSL *tls)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, create_bio_method);
    transport->tls = tls;
    BIO *bio = bio_method ? BIO_new(bio_method) : NULL;
    if (!bio)
        return false;
    BIO_set_data(bio, transport);
    BIO_set_init(bio, true);
    SSL_set_bio(tls, bio, bio);
    SSL_set_read_ahead(tls, true); /* or each record's header would take a recv of its own */
    SSL_set_accept_state(tls);
    return true;
}

/* Says why an OpenSSL call made no progress. SSL_get_error is not used, because it needs the
 * thread's error queue, which libcurl shares, to be cleared before every call. */
static enum io tls_failure(struct transport *transport)
{
    if (SSL_want_read(transport->tls) && transport->tls_receive != IO_DONE)
        return transport->tls_receive;
    ERR_clear_error();
    return SSL_get_shutdown(transport->tls) & SSL_RECEIVED_SHUTDOWN ? IO_CLOSED : IO_FAILED;
}

enum io transport_handshake(struct transport *transport)
{
    enum io io = SSL_do_handshake(transport->tls) == 1 ? IO_DONE : tls_failure(transport);
    transport->tls_is_ready = io == IO_DONE;
    transport->tls_has_input = SSL_has_pending(transport->tls);
    return transport_flush(transport) == IO_FAILED ? IO_FAILED : io;
}

static enum io decrypt(struct transport *transport, struct buffer *buffer)
{
    size_t start = buffer->length;
    enum io io = IO_BLOCKED;
    while (transport_may_have_input(transport) && buffer->length < buffer->capacity) {
        size_t count;
        if (!SSL_read_ex(transport->tls, buffer->data + buffer->length,
                         buffer->capacity - buffer->length, &count)) {
            io = tls_failure(transport);
            transport->tls_has_input = io != IO_BLOCKED; /* the next call reports an end again */
            break;
        }
        buffer->length += count;
        transport->tls_has_input = SSL_has_pending(transport->tls);
    }
    return buffer->length > start ? IO_DONE : io;
}

static bool write_record(struct transport *transport, struct span bytes)
{
    size_t count;
    if (bytes.length == 0 || SSL_write_ex(transport->tls, bytes.data, bytes.length, &count))
        return true;
    ERR_clear_error();
    return false;
}

/* Small pieces are joined, so that every record but the last is full. */
static bool write_records(struct transport *transport, const struct iovec *pieces, size_t length)
{
    char storage[RECORD_SIZE];
    struct buffer record = BUFFER_IN(storage);
    struct span piece = SPAN("");
    while (length > 0) {
        if (piece.length == 0) {
            piece = (struct span){pieces->iov_base, MIN(pieces->iov_len, length)};
            pieces++;
        }
        struct span part = span_first(piece, MIN(piece.length, RECORD_SIZE - record.length));
        piece = span_after(piece, part.length);
        length -= part.length;
        if (record.length > 0 || (part.length < RECORD_SIZE && length > 0)) {
            buffer_append(&record, part);
            if (record.length < RECORD_SIZE && length > 0)
                continue;
            part = buffer_span(&record);
            buffer_clear(&record);
        }
        if (!write_record(transport, part))
            return false;
    }
    return true;
}

static enum io encrypt(struct transport *transport, const struct iovec *pieces, size_t length)
{
    char storage[ENCRYPTED_BATCH];
    struct buffer *backlog = &transport->backlog;
    *backlog = BUFFER_IN(storage);
    if (!write_records(transport, pieces, length)) {
        buffer_free(backlog);
        return IO_FAILED;
    }
    return transmit_or_keep(transport, buffer_span(backlog)) == IO_FAILED ? IO_FAILED : IO_DONE;
}

/* With or without TLS. */

enum io transport_read(struct transport *transport, struct buffer *buffer)
{
    return transport->tls ? decrypt(transport, buffer) : receive(transport, buffer);
}

enum io transport_peek(struct transport *transport, struct buffer *buffer)
{
    ASSERT(!transport->tls);
    if (!transport->readable)
        return IO_BLOCKED;
    ssize_t count = recv(transport->fd, buffer->data, buffer->capacity, MSG_PEEK);
    if (count <= 0)
        return count == 0 ? IO_CLOSED : failure();
    buffer->length = (size_t)count;
    return IO_DONE;
}

enum io transport_discard(struct transport *transport)
{
    char storage[16 * KIB];
    return receive(transport, &BUFFER_IN(storage));
}

enum io transport_write(struct transport *transport, struct iovec *pieces, size_t count,
                        size_t *length)
{
    DEBUG_ASSERT(!transport_has_backlog(transport));
    if (!transport->tls)
        return transmit(transport, pieces, count, length);
    if (!transport->writable)
        return IO_BLOCKED;
    *length = MIN(*length, SEND_BATCH);
    return encrypt(transport, pieces, *length);
}

enum io transport_splice(struct transport *transport, struct splicer *splicer,
                         const struct iovec *pieces, size_t count, size_t *length)
{
    DEBUG_ASSERT(!transport->tls && !transport_has_backlog(transport));
    size_t offered = *length;
    *length = 0;
    if (!transport->writable)
        return IO_BLOCKED;
    ssize_t written = splicer_send(splicer, transport->fd, pieces, count, &offered);
    return note_written(transport, written, offered, length);
}

bool transport_write_all(struct transport *transport, struct span bytes)
{
    DEBUG_ASSERT(!transport_has_backlog(transport));
    struct iovec piece = {(void *)bytes.data, bytes.length};
    return (transport->tls ? encrypt(transport, &piece, bytes.length)
                           : transmit_or_keep(transport, bytes)) != IO_FAILED;
}

enum io transport_shutdown(struct transport *transport)
{
    SSL *tls = transport->tls;
    if (tls && !(SSL_get_shutdown(tls) & SSL_SENT_SHUTDOWN) && SSL_shutdown(tls) < 0)
        ERR_clear_error();
    if (transport_flush(transport) == IO_FAILED)
        return IO_FAILED;
    if (transport_has_backlog(transport))
        return IO_BLOCKED;
    shutdown(transport->fd, SHUT_WR);
    return IO_DONE;
}

bool transport_is_delivered(const struct transport *transport)
{
    int unacknowledged;
    return !transport_has_backlog(transport) &&
           ioctl(transport->fd, SIOCOUTQ, &unacknowledged) == 0 && unacknowledged == 0;
}

bool transport_is_broken(struct transport *transport)
{
    int error = 0;
    if (transport->maybe_reset)
        getsockopt(transport->fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    transport->maybe_reset = false;
    return error != 0;
}

void transport_close(struct transport *transport)
{
    SSL_free(transport->tls);
    buffer_free(&transport->backlog);
    close(transport->fd);
}
