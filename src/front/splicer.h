/* Sends memory without copying it: the socket is given the pages themselves, through a pipe.
 *
 * The kernel goes on reading those pages until the client has their bytes, and never says when that
 * is. So they must be pages that nobody will write again. One splicer serves a worker. */
#pragma once

#include <sys/uio.h>

struct splicer;

/* NULL if the system does not allow it, and then bytes are copied. */
struct splicer *splicer_create(void);
void splicer_destroy(struct splicer *splicer);

/* Returns as sendmsg does. `*offered` is how much of the pieces the socket was asked to take. */
ssize_t splicer_send(struct splicer *splicer, int socket, const struct iovec *pieces, size_t count,
                     size_t *offered);
