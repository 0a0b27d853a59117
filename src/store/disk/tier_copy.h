/* Copies objects between the tiers, on a thread of its own. Private to this directory.
 *
 * An object that is hit on disk is promoted to RAM if RAM admits it, and after a start the hottest
 * are promoted. In the other direction, RAM's hits are counted for the copies on disk, which would
 * otherwise seem the coldest, and a popular object that the disk lacks is written to it. */
#pragma once

#include "store/disk/private.h"

struct tier_copier *tier_copier_start(struct disk *disk);

/* Counts RAM's hits a last time. */
void tier_copier_stop(struct tier_copier *tier_copier);

/* Offers RAM an object that a request has found on disk. If its body stayed on disk, that is read
 * in the background. */
void tier_copier_offer(struct tier_copier *tier_copier, struct object *object);

/* Call once the index is loaded. Fills RAM's free space with the hottest objects on disk. */
void tier_copier_fill_ram(struct tier_copier *tier_copier);
