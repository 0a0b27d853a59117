/* The listening sockets of one address. */
#pragma once

#include <openssl/types.h>

#include "base/address.h"

/* Its owner sets the first three members, and gives it sockets in one of the two ways below. */
struct listener {
    struct address address; /* with the port that was really bound */
    const char *name;
    SSL_CTX *tls;     /* borrowed; NULL for clients that speak in the clear */
    bool leaves_file; /* a unix socket's file is another's to remove */

    /* Several for TCP, so that the kernel spreads connections and wakes only one worker. */
    int *sockets;
    size_t count;
};

/* Makes `count` sockets, or one for a unix address, which cannot be split. Otherwise says why in
 * `errors`; close the listener either way. */
bool listener_bind(struct listener *listener, size_t count, struct buffer *errors);

/* Takes over a socket that is listening already. False if memory ran out. */
bool listener_adopt(struct listener *listener, int fd);

/* Removes a unix socket's file. The sockets last until every copy of them is closed too. */
void listener_close(struct listener *listener);

/* A copy of one of the sockets, counting round as often as need be, or -1. */
int listener_copy(const struct listener *listener, size_t index);

/* Whether a client is waiting at a listening socket. For want of a descriptor, accept fails even
 * when none is. */
bool listener_has_client(int fd);
