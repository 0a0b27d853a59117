/* The traffic between the tiers. Objects that are asked for go up into RAM if it admits them, the
 * hottest go up after a start, and RAM's hits are counted for the copies below, which would
 * otherwise seem the coldest. Has a thread of its own. Private to this folder. */
#pragma once

#include "store/disk/private.h"

struct promoter *promoter_start(struct disk *disk);

/* Counts RAM's hits a last time. */
void promoter_stop(struct promoter *promoter);

/* A request has found this object. One whose body stayed on disk
 * goes up in the background. */
void promoter_offer(struct promoter *promoter, struct object *object);

/* The catalogue is whole. */
void promoter_fill_ram(struct promoter *promoter);
