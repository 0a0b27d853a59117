/* Brings the file in line with one entry: writes its body and record, or erases them. Each step may
 * be taken again, since a batch can fail. For the writer alone. */
#pragma once

#include "store/disk/private.h"

/* One transaction's worth of chores. */
struct batch {
    struct disk *disk;
    struct transaction transaction;
    int64_t allowance; /* of pages that it may still take, in bytes */
    uint64_t next_number;
    struct buffer scratch;
};

/* What was done for an entry, to be settled once the batch's fate is known. */
struct chore {
    struct disk_entry *entry; /* with a reference */
    struct object *head;      /* the deposit's, with a reference, if it was written */
    bool wrote_body;          /* any of it */
    bool erased;
    bool unfinished; /* it needs another turn */
};

/* Without the lock. */
void chore_do(struct chore *chore, struct batch *batch);
void chore_settle(struct chore *chore, bool committed);

/* Without the lock, in place of both, once the file is another process's. Releases the entry. */
void chore_drop(struct disk_entry *entry);

/* With the lock held: gives up on an entry that cannot be written or read. */
void entry_break(struct disk_entry *entry);

/* Without the lock, between batches: gives up on the queued bodies that clients are waiting for. */
void chores_break_streams(struct disk *disk);

/* Without the lock: frees what the entry has waiting to be written. */
void deposit_end(struct disk_entry *entry);
