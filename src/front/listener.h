/* The listening sockets of one address. */
#pragma once

#include <openssl/types.h>

#include "base/address.h"

struct listener {
    struct address address; /* with the port that was really bound */
    SSL_CTX *tls;           /* borrowed; NULL for clients that speak in the clear */

    /* For TCP, one for each worker, so that the kernel spreads connections and wakes only one.
     * A unix socket cannot be split, so there the workers have copies of one. */
    int *sockets;
    size_t count;
};

/* Otherwise says why in `errors`; close the listener either way. */
bool listener_open(struct listener *listener, const struct address *address, SSL_CTX *tls,
                   size_t worker_count, struct buffer *errors);

/* Closes the sockets that no worker has taken, and removes a unix socket's file. */
void listener_close(struct listener *listener);

/* Hands a worker its socket. */
int listener_take(struct listener *listener, size_t worker);
