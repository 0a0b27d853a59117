/* The copies that a node keeps of its overrides when a cluster's table takes their place, so that
 * nothing an operator set is lost where the table wins. Private to this folder. */
#pragma once

#include "base/json.h"
#include "store/state.h"

/* Sees that the folder has a copy of these, and replaces no other. Otherwise says why not. */
bool before_joining_save(struct state *state, json_t *overrides, struct buffer *problem);
