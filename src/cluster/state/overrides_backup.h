/* The copies that a node keeps of its overrides when a cluster's table takes their place, so that
 * nothing an operator set is lost where the table wins. Private to this folder. */
#pragma once

#include "base/json.h"
#include "store/state/state_dir.h"

/* Sees that the folder has a copy of these, and replaces no other. Otherwise says why not. */
bool overrides_backup_save(struct state_dir *state_dir, json_t *overrides, struct buffer *problem);
