/* Eviction from disk, within the tier's size and each rack's cap. Private to this folder, and
 * called with the lock held. */
#pragma once

#include "store/disk/private.h"

/* Evicts towards room for `bytes` more in the rack, unless the victims are worth more than
 * `candidate`. For a large object this is only the first part, and the writer does the rest. */
bool disk_index_make_room(struct site_disk *site, struct disk_entry *candidate, uint64_t bytes);

/* Evicts a little of what is over the disk's limit or a rack's. Returns whether it did. */
bool disk_index_evict_excess(struct disk *disk);
