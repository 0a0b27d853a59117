/* Copies objects between the tiers, on a thread of its own. Private to this directory.
 *
 * An object that is hit on disk is promoted to RAM if RAM admits it, and after a start the hottest
 * are promoted. In the other direction, RAM's hits are counted for the copies on disk, which would
 * otherwise seem the coldest, and a popular object that the disk lacks is written to it. */
#pragma once

#include "store/disk/private.h"

struct promoter *promoter_start(struct disk *disk);

/* Counts RAM's hits a last time. */
void promoter_stop(struct promoter *promoter);

/* Offers RAM an object that a request has found on disk. If its body stayed on disk, that is read
 * in the background. */
void promoter_offer(struct promoter *promoter, struct object *object);

/* Call once the index is loaded. Fills RAM's free space with the hottest objects on disk. */
void promoter_fill_ram(struct promoter *promoter);
