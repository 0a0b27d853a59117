/* Reading one entry back as an object. Private to this folder.
 *
 * A sighting is taken from the catalogue before the transaction that reads it begins, so the file
 * is at least as new as what was seen. */
#pragma once

#include "store/disk/private.h"
#include "store/disk/record.h"

struct sighting {
    struct disk_entry *entry; /* with a reference */
    struct object *pending;   /* with a reference, if the file does not have it yet */
    struct edition edition;
    int64_t swept;
    struct record record; /* once it is described */
};

/* These two are called with the lock held, and the rest without. */
struct sighting sighting_take(struct disk_entry *entry);
/* Whether the entry is still listed, and as it was seen. */
bool sighting_is_current(const struct sighting *sighting);

void sighting_drop(struct sighting *sighting);

/* Takes a sighting of each variant, the most recent first, and returns how many. `*version` is the
 * key's. */
size_t sightings_of_key(struct rack *rack, struct span key, struct sighting out[VARIANT_LIMIT],
                        uint64_t *version);

/* Fills in `record`, which then points into `storage`. False if the entry has gone. */
bool sighting_describe(struct sighting *sighting, struct transaction *transaction,
                       struct buffer *storage);

/* A new object for a described sighting, as the purges leave it, or NULL. They are carried out on
 * the entry too. A body of more than `whole_limit` stays on disk, for feed.h to read. */
struct object *sighting_read(struct sighting *sighting, struct transaction *transaction,
                             uint64_t whole_limit);

/* Takes one listed entry through all those steps in a transaction of its own. */
struct object *sighting_read_alone(struct sighting *sighting, uint64_t whole_limit);
