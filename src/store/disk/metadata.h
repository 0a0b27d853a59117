/* The rows of the cache file's header table, which hold what is not an object. Private to this
 * directory; docs/disk.md gives the layout.
 *
 * The sites have their ids and key fingerprints here. A site that was absent for a run has missed
 * purges, so it comes back with a new id, and the objects under its old id are erased.
 *
 * Each commit writes a checkpoint: its stamp, and how far the purge file had been synced. The purge
 * file keeps a note of the cache file in turn. So a start can tell if either file was replaced by
 * an old copy or by another server's, which would bring purged objects back. */
#pragma once

#include "store/disk/private.h"

/* These two are called before any thread has started. */

/* Sets `*mismatch` to why the cache file must be discarded, or to NULL. Returns 0, or an LMDB error
 * that does not come from damage. */
int metadata_check_purge_file(struct volume *volume, const struct purge_file *purges,
                              const char **mismatch);

/* Restores the sites' ids and key fingerprints, and returns the next body id. Sets `*dropped` if
 * the file names a site that this run does not have. */
uint64_t metadata_read(struct disk *disk, struct transaction *transaction, bool *dropped);

/* Takes the disk's lock. */
void metadata_write_sites(struct disk *disk, struct transaction *transaction);

/* Returns the commit's stamp. */
int64_t metadata_write_checkpoint(struct transaction *transaction, uint64_t next_body_id,
                                  struct purge_file_position purges);
