/* Reads what earlier runs left in the file into the catalogue. Private to this folder.
 *
 * Nothing changes an old record until its section has been read, so any thread may read one at any
 * time, and the first to finish lists it. */
#pragma once

#include "store/disk/private.h"

static inline unsigned hash_range_of(uint64_t key_hash)
{
    return (unsigned)(key_hash >> (64 - HASH_RANGE_BITS));
}

/* With the lock held. */
static inline bool hash_range_is_loaded(const struct disk *disk, unsigned range)
{
    return disk->loaded_ranges[range / 8] >> range % 8 & 1;
}

/* Without the lock. Reads those from `first` up to `end` that have not been. False if it failed. */
bool index_load_ranges(struct disk *disk, unsigned first, unsigned end);
/* The same for all of them. Also false once the disk is stopping, unless the catalogue is whole. */
bool index_load_all(struct disk *disk);

/* Has the bodies erased that a crash left without a record. Before any thread has started. */
void index_load_loose_bodies(struct disk *disk, struct transaction *transaction);
