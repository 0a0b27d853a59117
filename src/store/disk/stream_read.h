/* Streams a body from disk, from any offset, using one stream window of memory.
 *
 * A body that has a disk entry need not hold the bytes that a reader wants. It drops such a reader,
 * which continues with a disk stream of its own. Nothing here waits for I/O. */
#pragma once

#include "store/ram/body.h"

/* Gives the body its disk entry, which keeps the bytes in the file while the body lives. */
void disk_stream_enable(struct body *body, struct disk_entry *entry);

/* Moves a reader to a new stream of its body's bytes from `start` to `end`, which may be past the
 * body's end. The reader is dropped again at `end`, or if the disk fails. Returns false, and leaves
 * the reader as it was, if the disk does not have the body. */
bool disk_stream_start(struct body_reader *reader, uint64_t start, uint64_t end);
