/* The disk tier's background thread. It loads the index after a start, sweeps out what purges
 * cover, empties closed sites and saves frequencies. It reads records but never bodies, in short
 * time slices. Private to this directory. */
#pragma once

#include "store/disk/private.h"

struct disk_sweeper *disk_sweeper_start(struct disk *disk);
void disk_sweeper_stop(struct disk_sweeper *sweeper);
void disk_sweeper_wake(struct disk_sweeper *sweeper);
