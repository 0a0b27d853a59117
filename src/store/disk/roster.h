/* What the file knows beside its objects: the sites that they belong to, with their keyings, and
 * how far stamps and body numbers have come. Private to this folder.
 *
 * A site that has been absent has missed purges. It comes back with a new tenure, and the objects
 * of the old one belong to nobody. */
#pragma once

#include "store/disk/private.h"

/* Gives the racks their tenures and keyings, and returns the next body's number. `*dropped` tells
 * whether the file names a site that has no rack. Before any thread has started. */
uint64_t roster_read(struct disk *disk, struct transaction *transaction, bool *dropped);

/* Without the lock. */
void roster_write(struct disk *disk, struct transaction *transaction);
void roster_write_marks(struct transaction *transaction, uint64_t next_number);

/* Without the lock: the racks, then NULL, each held until roster_let_go. NULL if there are none. */
struct rack **roster_hold(struct disk *disk);
void roster_let_go(struct rack **racks);

/* The rest with the lock held. */

/* Has it written again. */
void roster_change(struct disk *disk);

/* False if memory ran out. */
bool roster_enroll(struct rack *rack);
void roster_strike(struct rack *rack);

/* The open rack that has this tenure, or else the orphans'. */
struct rack *roster_find(struct disk *disk, uint64_t tenure);
