/* The cache file during an upgrade. One process writes it, while the one before it goes on reading
 * the bodies that it had begun to send: its loans. LMDB keeps each such read whole, and a body's
 * number is never used again, so it is enough that the loans are not erased.
 *
 * These functions do the disk tier's part of those in store/upgrade.h. */
#pragma once

#include "store/disk/disk.h"

void disk_freeze(struct disk *disk, struct buffer *pins);
void disk_thaw(struct disk *disk);
void disk_hand_off(struct disk *disk);

bool disk_pin_bodies(struct disk *disk, struct span pins);
void disk_take_over(struct disk *disk);
void disk_unpin_bodies(struct disk *disk);

/* With the lock held, for each entry that is read from the file. */
void disk_retain_if_pinned(struct disk *disk, struct disk_entry *entry);
