/* Reads and writes a client's socket, in the clear or through TLS.
 *
 * The socket is watched edge-triggered, so the transport remembers whether a read or write is
 * worth trying. A request costs one recv and one send, with or without TLS. */
#pragma once

#include <openssl/types.h>
#include <sys/uio.h>

#include "base/buffer.h"
#include "base/io.h"
#include "front/splicer.h"

/* How much is put together for one send. */
#define SEND_BATCH (64 * KIB)

struct transport {
    int fd;
    bool readable;    /* false only once a read has come up short */
    bool writable;    /* likewise */
    bool peer_closed; /* its FIN has arrived, though perhaps behind unread bytes */
    bool maybe_reset; /* a reset behind some bytes raises no edge of its own */
    bool tls_has_input;
    bool tls_is_ready;   /* the handshake is over */
    enum io tls_receive; /* how OpenSSL's last read of the socket went */
    SSL *tls;            /* or NULL */

    /* Bytes that count as written, and that the socket has yet to take. */
    struct buffer backlog;
};

/* Takes ownership of `tls`, even on failure. */
bool transport_begin_tls(struct transport *transport, SSL *tls);

/* IO_DONE once the handshake is complete. */
enum io transport_handshake(struct transport *transport);

void transport_close(struct transport *transport);

static inline bool transport_may_have_input(const struct transport *transport)
{
    return transport->readable || transport->tls_has_input;
}

/* Appends to `buffer`, as far as its capacity goes. */
enum io transport_read(struct transport *transport, struct buffer *buffer);

/* Copies what has arrived, and leaves it in the socket. Only before TLS has begun. */
enum io transport_peek(struct transport *transport, struct buffer *buffer);

/* Reads and drops some of what has come, without decrypting it. */
enum io transport_discard(struct transport *transport);

static inline bool transport_has_backlog(const struct transport *transport)
{
    return transport->backlog.length > 0;
}

/* An estimate of the transport's heap use. A ClientHello alone can make OpenSSL allocate 128 KB. */
static inline size_t transport_memory_use(const struct transport *transport)
{
    size_t tls = !transport->tls ? 0 : transport->tls_is_ready ? 40 * KIB : 192 * KIB;
    return tls + buffer_heap_size(&transport->backlog);
}

/* IO_DONE if the socket took any of the backlog, or there is none. */
enum io transport_flush(struct transport *transport);

/* The next three require that there is no backlog, and may leave one. */

/* `*length` goes in as the pieces' total and comes out as what was written. */
enum io transport_write(struct transport *transport, struct iovec *pieces, size_t count,
                        size_t *length);

/* The same without a copy, in the clear only. See splicer.h for what it asks of the pieces. */
enum io transport_splice(struct transport *transport, struct splicer *splicer,
                         const struct iovec *pieces, size_t count, size_t *length);

/* Writes all of `bytes`. False if the connection has failed. */
bool transport_write_all(struct transport *transport, struct span bytes);

/* Tells the peer that no more will come. Call it again until it gives IO_DONE. */
enum io transport_shutdown(struct transport *transport);

/* Whether closing now could lose nothing that has been written. */
bool transport_is_delivered(const struct transport *transport);

/* Whether the peer has reset the connection, for a caller that is about to wait. After a write it
 * costs nothing. */
bool transport_is_broken(struct transport *transport);
