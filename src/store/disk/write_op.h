/* Brings the file in line with one entry: writes its body and record, or erases them. Each step may
 * be taken again, since a batch can fail. For the writer alone. */
#pragma once

#include "store/disk/private.h"

/* One transaction's worth of chores. */
struct write_batch {
    struct disk *disk;
    struct transaction transaction;
    int64_t budget; /* of pages that it may still take, in bytes */
    uint64_t next_body_id;
    struct buffer scratch;
};

/* What was done for an entry, to be settled once the batch's fate is known. */
struct write_op {
    struct disk_entry *entry; /* with a reference */
    struct object *head;      /* the deposit's, with a reference, if it was written */
    bool wrote_body;          /* any of it */
    bool erased;
    bool unfinished; /* it needs another turn */
};

/* Without the lock. */
void write_op_run(struct write_op *op, struct write_batch *batch);
void write_op_finish(struct write_op *op, bool committed);

/* Without the lock, in place of both, once the file is another process's. Releases the entry. */
void write_op_drop(struct disk_entry *entry);

/* With the lock held: gives up on an entry that cannot be written or read. */
void entry_mark_broken(struct disk_entry *entry);

/* Without the lock, between batches: gives up on the queued bodies that clients are waiting for. */
void write_queue_fail_streams(struct disk *disk);

/* Without the lock: frees what the entry has waiting to be written. */
void pending_write_end(struct disk_entry *entry);
