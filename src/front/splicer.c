#include "front/splicer.h"

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/assert.h"
#include "base/macros.h"

/* The most that is offered at once. Piping more would be wasted whenever the socket is full. */
#define PIPE_SIZE ((int)(256 * KIB))

struct splicer {
    int pipe[2]; /* empty between sends */
    int sink;
};

/* A sandbox may forbid either call. */
static bool works(const struct splicer *splicer)
{
    return vmsplice(splicer->pipe[1], &(struct iovec){(void *)"?", 1}, 1, SPLICE_F_NONBLOCK) == 1 &&
           splice(splicer->pipe[0], NULL, splicer->sink, NULL, 1, SPLICE_F_NONBLOCK) == 1;
}

struct splicer *splicer_create(void)
{
    struct splicer *splicer = malloc(sizeof *splicer);
    if (!splicer || pipe2(splicer->pipe, O_CLOEXEC) != 0) {
        free(splicer);
        return NULL;
    }
    splicer->sink = open("/dev/null", O_WRONLY | O_CLOEXEC);
    if (fcntl(splicer->pipe[0], F_SETPIPE_SZ, PIPE_SIZE) >= 0 && works(splicer))
        return splicer;
    splicer_destroy(splicer);
    return NULL;
}

void splicer_destroy(struct splicer *splicer)
{
    if (!splicer)
        return;
    close(splicer->pipe[0]);
    close(splicer->pipe[1]);
    if (splicer->sink >= 0)
        close(splicer->sink);
    free(splicer);
}

/* Discards what the socket did not take, which would otherwise go to the next client. */
static void empty_pipe(const struct splicer *splicer, size_t left)
{
    int error = errno;
    ssize_t dropped = splice(splicer->pipe[0], NULL, splicer->sink, NULL, left, SPLICE_F_NONBLOCK);
    ASSERT(dropped == (ssize_t)left);
    errno = error;
}

ssize_t splicer_send(struct splicer *splicer, int socket, const struct iovec *pieces, size_t count,
                     size_t *offered)
{
    ssize_t piped = vmsplice(splicer->pipe[1], pieces, count, SPLICE_F_NONBLOCK);
    if (piped <= 0)
        return -1;
    *offered = (size_t)piped;
    size_t left = *offered;
    ssize_t sent;
    do
        sent = splice(splicer->pipe[0], NULL, socket, NULL, left, SPLICE_F_NONBLOCK);
    while (sent > 0 && (left -= (size_t)sent) > 0);
    if (left > 0)
        empty_pipe(splicer, left);
    return left < *offered ? (ssize_t)(*offered - left) : -1;
}
