/* Reading one entry back as an object. Private to this folder.
 *
 * A sighting is taken from the catalogue before the transaction that reads it begins, so the file
 * is at least as new as what was seen. */
#pragma once

#include "store/disk/private.h"
#include "store/disk/record.h"

struct entry_snapshot {
    struct disk_entry *entry; /* with a reference */
    struct object *unwritten; /* with a reference, if the file does not have it yet */
    struct object_version version;
    int64_t swept;
    struct disk_record record; /* once it is described */
};

/* These two are called with the lock held, and the rest without. */
struct entry_snapshot entry_snapshot_take(struct disk_entry *entry);
/* Whether the entry is still listed, and as it was seen. */
bool entry_snapshot_is_current(const struct entry_snapshot *snapshot);

void entry_snapshot_release(struct entry_snapshot *snapshot);

/* Takes a sighting of each variant, the most recent first, and returns how many. `*version` is the
 * key's. */
size_t entry_snapshots_of_key(struct site_disk *site, struct span key,
                              struct entry_snapshot out[VARIANT_LIMIT], uint64_t *version);

/* Fills in `record`, which then points into `storage`. False if the entry has gone. */
bool entry_read_record(struct entry_snapshot *snapshot, struct transaction *transaction,
                       struct buffer *storage);

/* A new object for a described sighting, as the purges leave it, or NULL. They are carried out on
 * the entry too. A body of more than `whole_limit` stays on disk, for stream_read.h to read. */
struct object *entry_read_object(struct entry_snapshot *snapshot, struct transaction *transaction,
                                 uint64_t whole_limit);

/* Takes one listed entry through all those steps in a transaction of its own. */
struct object *entry_read(struct entry_snapshot *snapshot, uint64_t whole_limit);
