/* The write queue, and the operation that the writer runs for each entry in it. An operation makes
 * the file match the entry's present state: it writes the body and the record, or erases them. Each
 * step can be repeated, since a batch may fail. Private to this directory. */
#pragma once

#include "store/disk/private.h"

/* The caller holds the disk's lock for these. */

/* Queues the entry, unless it is queued already. */
void entry_queue_write(struct disk_entry *entry);

/* Returns the next entry, with the queue's reference, or NULL. */
struct disk_entry *write_queue_take(struct disk *disk);

/* Whether the writer is so far behind that background work should queue no more. */
bool write_queue_is_long(const struct disk *disk);

/* Updates the disk's `discarding` after a change in the entry's state. */
void write_queue_count_discarding(struct disk_entry *entry);

/* A barrier is passed once all that was queued before it was set has been committed. */
void write_barrier_set(struct disk *disk, struct write_barrier *barrier);
bool write_barrier_is_passed(struct disk *disk, struct write_barrier *barrier);

/* The rest is for the writer thread, without the lock. */

/* The operations that share one transaction. */
struct write_batch {
    struct disk *disk;
    struct transaction transaction;
    int64_t budget; /* how many more bytes of pages it may use */
    uint64_t next_body_id;
    bool has_no_file; /* the file has been discarded, and there is no new one yet */
    struct buffer scratch;
};

/* What a batch did for one entry, kept until the batch is committed or fails. */
struct write_op {
    struct disk_entry *entry; /* with a reference */
    struct object *head;      /* the head that was written, with a reference, or NULL */
    bool wrote_body;          /* any part of it */
    bool erased;
    bool unfinished; /* the entry must be queued again */
};

void write_op_run(struct write_op *op, struct write_batch *batch);
void write_op_finish(struct write_op *op, bool committed);

/* Replaces both of those once another process owns the file. Releases the entry. */
void write_op_drop(struct disk_entry *entry);

/* Between batches: gives up on the queued bodies that clients are waiting for. */
void write_queue_fail_streams(struct disk *disk);
