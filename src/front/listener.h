/* The listening sockets of one address. */
#pragma once

#include <openssl/types.h>

#include "base/address.h"

/* Its owner sets the first three members, and gives it sockets in one of the two ways below. */
struct listener {
    struct address address; /* with the port that was really bound */
    const char *name;
    SSL_CTX *tls;     /* borrowed; NULL for clients that speak in the clear */
    bool leaves_file; /* another process will remove the unix socket's file */

    /* Several for TCP, so that the kernel spreads connections and wakes only one worker. */
    int *sockets;
    size_t count;
};

/* Makes `count` sockets, or one for a unix address, which cannot be split. On failure it says why
 * in `errors`. Close the listener either way. */
bool listener_bind(struct listener *listener, size_t count, struct buffer *errors);

/* Takes over a socket that is listening already. False if memory ran out. */
bool listener_adopt(struct listener *listener, int fd);

/* Removes a unix socket's file. The sockets last until every copy of them is closed too. */
void listener_close(struct listener *listener);

/* Duplicates socket number `index`, modulo the count. Returns -1 on failure. */
int listener_copy(const struct listener *listener, size_t index);

/* Whether a client is waiting at a listening socket. When descriptors have run out, accept fails
 * even if none is. */
bool listener_has_client(int fd);
