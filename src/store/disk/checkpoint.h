/* Each commit notes its stamp, and how far the file of purges had come. With the note that that
 * file keeps in turn, a start can tell whether either has been replaced by an old copy, or by
 * another server's. Purged objects could then come back. Private to this folder. */
#pragma once

#include "store/disk/private.h"

/* Returns the commit's stamp. */
int64_t metadata_write_checkpoint(struct transaction *transaction,
                                  struct purge_file_position purges);

/* Sets `*mismatch` to why the file must be discarded, or to NULL. Returns 0, or an error of LMDB's
 * that is no fault of the file's. Before any thread has started. */
int metadata_check_purge_file(struct volume *volume, const struct purge_file_state *purges,
                              const char **mismatch);
