/* The disk tier's upkeep, on a thread of its own: reading the catalogue after a start, sweeping out
 * what purges cover, and emptying closed racks. It reads records and never bodies, in short stints.
 * Private to this folder. */
#pragma once

#include "store/disk/private.h"

struct keeper *keeper_start(struct disk *disk);
void keeper_stop(struct keeper *keeper);
void keeper_wake(struct keeper *keeper);
