/* The one thread that changes the file. It takes the catalogue's chores in batches, one commit for
 * each, and keeps the tables within their target. Private to this folder. */
#pragma once

#include "store/disk/private.h"

struct writer *writer_create(struct disk *disk);

/* Reads and writes what must be settled before serving. Returns 0, or an error of LMDB's that is no
 * fault of the file's. */
int writer_open(struct writer *writer);
bool writer_start(struct writer *writer);

/* The first waits until the chores are done, as writer_stop does. The second is for before
 * writer_start. If the volume is still lent when it resumes, the writer only frees memory. */
void writer_pause(struct writer *writer);
void writer_start_paused(struct writer *writer);
void writer_resume(struct writer *writer);

/* Finishes the chores first, as far as it can in a few seconds. */
void writer_stop(struct writer *writer);
void writer_destroy(struct writer *writer);

/* With the lock held: there is something to write, soon or at once. */
void writer_rouse(struct disk *disk);
void writer_hurry(struct disk *disk);

/* Readies a deposit's `wake`. */
void writer_init_wake(struct disk *disk, struct task *wake);
