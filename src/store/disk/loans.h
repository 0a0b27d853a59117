/* The cache file during an upgrade. One process writes it, while the one before it goes on reading
 * the bodies that it had begun to send: its loans. LMDB keeps each such read whole, and a body's
 * number is never used again, so it is enough that the loans are not erased.
 *
 * These functions do the disk tier's part of those in store/succession.h. */
#pragma once

#include "store/disk/disk.h"

void disk_lend(struct disk *disk, struct buffer *loans);
void disk_reclaim(struct disk *disk);
void disk_surrender(struct disk *disk);

bool disk_borrow(struct disk *disk, struct span loans);
void disk_take_over(struct disk *disk);
void disk_end_loans(struct disk *disk);

/* With the lock held, for each entry that is read from the file. */
void loans_hold_if_lent(struct disk *disk, struct disk_entry *entry);
