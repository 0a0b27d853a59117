/* Lines of text on their way to a file, written by a thread of their own so that no producer ever
 * waits for it. Lines that do not fit the backlog are dropped, and the loss is logged. */
#pragma once

#include "base/span.h"

struct spool;

/* Producers that use different trays share no lock. `name` must outlive the spool. */
struct spool *spool_create(const char *name, size_t buffer_count);

/* Writes what is left, giving up after a few seconds on a file that takes nothing. */
void spool_destroy(struct spool *spool);

/* The spool writes to `fd` from now on, and closes it when done. */
void spool_redirect(struct spool *spool, int fd);

/* `line` includes its newline. */
void spool_write(struct spool *spool, size_t buffer, struct span line);
