/* The only thread that changes the cache file. It takes entries from the write queue in batches,
 * commits each batch, and keeps the tables within their target size. Private to this directory. */
#pragma once

#include "store/disk/private.h"

struct disk_writer *disk_writer_create(struct disk *disk);

/* Reads the metadata and commits the list of sites, on the caller's thread. Returns 0, or an LMDB
 * error that does not come from damage. */
int disk_writer_open(struct disk_writer *writer);
bool disk_writer_start(struct disk_writer *writer);

/* disk_writer_pause returns once the queue is written. disk_writer_start_paused comes before
 * disk_writer_start. If the volume is still frozen on resuming, the writer drops its queue. */
void disk_writer_pause(struct disk_writer *writer);
void disk_writer_start_paused(struct disk_writer *writer);
void disk_writer_resume(struct disk_writer *writer);

/* Writes the queue first, as far as it can in a few seconds. */
void disk_writer_stop(struct disk_writer *writer);
void disk_writer_destroy(struct disk_writer *writer);

/* With the lock held: has the writer run a batch, after a short delay or at once. */
void disk_writer_wake(struct disk *disk);
void disk_writer_wake_now(struct disk *disk);

/* Initializes the `wake` of a pending write that streams. */
void disk_writer_init_stream_task(struct disk *disk, struct task *wake);
