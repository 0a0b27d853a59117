/* Parsing JSON within a limit on memory, since a tree can be 80 times the size of its text. */
#pragma once

#include "base/json.h"

/* Like json_loadb, for text in any Unicode encoding. Sets `*memory` to what parsing allocated, and
 * returns NULL if that is over `limit`. */
json_t *bounded_json_load(struct span text, size_t flags, size_t limit, size_t *memory,
                          json_error_t *error);
