/* Streams a body from disk, from any offset, in the memory of one stream's window.
 *
 * A body that is backed by the disk need not have the bytes that a reader wants. The reader is then
 * left behind, and goes on with a feed of its own. Nothing here waits for the disk. */
#pragma once

#include "store/ram/body.h"

/* Says where the body's bytes are. They stay there for as long as the body lives. */
void disk_stream_enable(struct body *body, struct disk_entry *entry);

/* Moves a reader of a backed body to a stream of its bytes from `start` to `end`, which may be past
 * the last. It is left behind again after those, or if the disk fails. False, with the reader as it
 * was, if the disk does not have the body. */
bool disk_stream_start(struct body_reader *reader, uint64_t start, uint64_t end);
