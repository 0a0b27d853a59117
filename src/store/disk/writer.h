/* The one thread that changes the file. It takes the catalogue's chores in batches, one commit for
 * each, and keeps the tables within their target. Private to this folder. */
#pragma once

#include "store/disk/private.h"

struct disk_writer *disk_writer_create(struct disk *disk);

/* Reads and writes what must be settled before serving. Returns 0, or an error of LMDB's that is no
 * fault of the file's. */
int disk_writer_open(struct disk_writer *writer);
bool disk_writer_start(struct disk_writer *writer);

/* The first waits until the chores are done, as disk_writer_stop does. The second is for before
 * disk_writer_start. If the volume is still lent when it resumes, the writer only frees memory. */
void disk_writer_pause(struct disk_writer *writer);
void disk_writer_start_paused(struct disk_writer *writer);
void disk_writer_resume(struct disk_writer *writer);

/* Finishes the chores first, as far as it can in a few seconds. */
void disk_writer_stop(struct disk_writer *writer);
void disk_writer_destroy(struct disk_writer *writer);

/* With the lock held: there is something to write, soon or at once. */
void disk_writer_wake(struct disk *disk);
void disk_writer_wake_now(struct disk *disk);

/* Readies a deposit's `wake`. */
void disk_writer_init_stream_task(struct disk *disk, struct task *wake);
