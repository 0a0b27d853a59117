/* Reads what earlier runs left in the file into the catalogue. Private to this folder.
 *
 * Nothing changes an old record until its section has been read, so any thread may read one at any
 * time, and the first to finish lists it. */
#pragma once

#include "store/disk/private.h"

static inline unsigned section_of(uint64_t key_hash)
{
    return (unsigned)(key_hash >> (64 - SECTION_BITS));
}

/* With the lock held. */
static inline bool section_is_read(const struct disk *disk, unsigned section)
{
    return disk->sections_read[section / 8] >> section % 8 & 1;
}

/* Without the lock. Reads those from `first` up to `end` that have not been. False if it failed. */
bool sections_read(struct disk *disk, unsigned first, unsigned end);
/* The same for all of them. Also false once the disk is stopping, unless the catalogue is whole. */
bool sections_read_all(struct disk *disk);

/* Has the bodies erased that a crash left without a record. Before any thread has started. */
void sections_discard_loose(struct disk *disk, struct transaction *transaction);
