/* The disk tier's upkeep, on a thread of its own: reading the catalogue after a start, sweeping out
 * what purges cover, and emptying closed racks. It reads records and never bodies, in short stints.
 * Private to this folder. */
#pragma once

#include "store/disk/private.h"

struct disk_sweeper *disk_sweeper_start(struct disk *disk);
void disk_sweeper_stop(struct disk_sweeper *sweeper);
void disk_sweeper_wake(struct disk_sweeper *sweeper);
