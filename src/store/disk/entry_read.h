/* Reads an entry of the index back as an object. Private to this directory.
 *
 * A snapshot of the entry is taken before the transaction that reads it begins, so the file is at
 * least as new as the snapshot. */
#pragma once

#include "store/disk/private.h"
#include "store/disk/record.h"

struct entry_snapshot {
    struct disk_entry *entry; /* with a reference */
    struct object *unwritten; /* with a reference, if the file does not have it yet */
    struct object_version version;
    int64_t swept;
    struct disk_record record; /* set by entry_read_record */
};

/* These two are called with the lock held, and the rest without. */
struct entry_snapshot entry_snapshot_take(struct disk_entry *entry);
/* Whether the entry is still live and has the same version. */
bool entry_snapshot_is_current(const struct entry_snapshot *snapshot);

void entry_snapshot_release(struct entry_snapshot *snapshot);

/* Takes a snapshot of each variant, the most recent first, and returns how many. Sets `*version` as
 * site_disk_key_version would. */
size_t entry_snapshots_of_key(struct site_disk *site, struct span key,
                              struct entry_snapshot out[VARIANT_LIMIT], uint64_t *version);

/* Fills in `record`, which then points into `storage`. False if it cannot be read or has gone. */
bool entry_read_record(struct entry_snapshot *snapshot, struct transaction *transaction,
                       struct buffer *storage);

/* After entry_read_record: returns a new object with purges applied, or NULL. The purges are
 * applied to the entry too. A body longer than `whole_limit` stays on disk, for stream_read.h. */
struct object *entry_read_object(struct entry_snapshot *snapshot, struct transaction *transaction,
                                 uint64_t whole_limit);

/* Does both of those steps, in a transaction of its own. */
struct object *entry_read(struct entry_snapshot *snapshot, uint64_t whole_limit);

/* Appends the body's bytes from `start` to `end`, which is the end of the body or of a chunk. False
 * if the body is lost or cannot be read. */
bool entry_read_body(const struct disk_entry *entry, uint64_t start, uint64_t end,
                     struct body *body);
