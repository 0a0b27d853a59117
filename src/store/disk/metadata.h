/* What the file knows beside its objects: the sites that they belong to, with their keyings, and
 * how far stamps and body numbers have come. Private to this folder.
 *
 * A site that has been absent has missed purges. It comes back with a new tenure, and the objects
 * of the old one belong to nobody. */
#pragma once

#include "store/disk/private.h"

/* Gives the racks their tenures and keyings, and returns the next body's number. `*dropped` tells
 * whether the file names a site that has no rack. Before any thread has started. */
uint64_t site_table_read(struct disk *disk, struct transaction *transaction, bool *dropped);

/* Without the lock. */
void site_table_write(struct disk *disk, struct transaction *transaction);
void site_table_write_marks(struct transaction *transaction, uint64_t next_body_id);

/* Without the lock: the racks, then NULL, each held until site_table_release_all. NULL if there are
 * none. */
struct site_disk **site_table_retain_all(struct disk *disk);
void site_table_release_all(struct site_disk **sites);

/* The rest with the lock held. */

/* Has it written again. */
void site_table_mark_dirty(struct disk *disk);

/* False if memory ran out. */
bool site_table_add(struct site_disk *site);
void site_table_remove(struct site_disk *site);

/* The open rack that has this tenure, or else the orphans'. */
struct site_disk *site_table_find(struct disk *disk, uint64_t site_id);
