/* What the file knows beside its objects: the sites that they belong to, with their keyings, and
 * how far stamps and body numbers have come. Private to this folder.
 *
 * A site that has been absent has missed purges. It comes back with a new tenure, and the objects
 * of the old one belong to nobody. */
#pragma once

#include "store/disk/private.h"

/* Gives the racks their tenures and keyings, and returns the next body's number. `*dropped` tells
 * whether the file names a site that has no rack. Before any thread has started. */
uint64_t metadata_read(struct disk *disk, struct transaction *transaction, bool *dropped);

/* Without the lock. */
void metadata_write_sites(struct disk *disk, struct transaction *transaction);
void site_table_write_marks(struct transaction *transaction, uint64_t next_body_id);

/* Without the lock: the racks, then NULL, each held until disk_release_sites. NULL if there are
 * none. */
struct site_disk **disk_retain_sites(struct disk *disk);
void disk_release_sites(struct site_disk **sites);

/* The rest with the lock held. */

/* Has it written again. */
void disk_mark_sites_changed(struct disk *disk);

/* False if memory ran out. */
bool register_site(struct site_disk *site);
void site_disk_unregister(struct site_disk *site);

/* The open rack that has this tenure, or else the orphans'. */
struct site_disk *disk_find_site(struct disk *disk, uint64_t site_id);
