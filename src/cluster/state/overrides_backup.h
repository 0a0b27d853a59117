/* Backs up a node's own overrides before a cluster's state replaces them, so that nothing an
 * operator set is lost where the two conflict. Private to this folder. */
#pragma once

#include "base/json.h"
#include "store/state/state_dir.h"

/* Makes sure that the folder has a copy of these overrides, and overwrites no earlier backup. On
 * failure it says why in `problem`. */
bool overrides_backup_save(struct state_dir *state_dir, json_t *overrides, struct buffer *problem);
