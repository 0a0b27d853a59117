/* Shares the cache file between the two processes of an upgrade: the disk tier's part of the
 * functions in store/store.h.
 *
 * The new process writes the file, while the old one goes on reading the bodies that it had begun
 * to send. LMDB keeps each read consistent, and a body's id is never reused, so it is enough that
 * the new process pins those bodies against erasure. */
#pragma once

#include "store/disk/disk.h"

/* In the old process. disk_freeze appends the ids of the bodies in use to `pins`, and one of the
 * other two follows it. */
void disk_freeze(struct disk *disk, struct buffer *pins);
void disk_thaw(struct disk *disk);
void disk_hand_off(struct disk *disk);

/* In the new process, in this order. The first comes before disk_open. */
bool disk_pin_bodies(struct disk *disk, struct span pins);
void disk_take_over(struct disk *disk);
void disk_unpin_bodies(struct disk *disk);
