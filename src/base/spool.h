/* Writes lines of text to a file from a thread of its own, so that no producer ever waits for the
 * file. Lines that do not fit the backlog are dropped, and the loss is logged. */
#pragma once

#include "base/span.h"

struct spool;

/* Producers that use different buffers share no lock. `name` must outlive the spool. */
struct spool *spool_create(const char *name, size_t buffer_count);

/* Writes what is left, but gives up after a few seconds if the file blocks. */
void spool_destroy(struct spool *spool);

/* The spool writes to `fd` from now on, and closes it when done. */
void spool_redirect(struct spool *spool, int fd);

/* `line` includes its newline. */
void spool_write(struct spool *spool, size_t buffer, struct span line);
