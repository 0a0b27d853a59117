/* Parsing JSON within a limit on memory, since a tree can be 80 times the size of its text. */
#pragma once

#include "base/json.h"

/* json_loadb for text in any Unicode encoding, with what it allocated in `*weight`. If that passes
 * `limit` the result is NULL. */
json_t *bounded_json_load(struct span text, size_t flags, size_t limit, size_t *weight,
                          json_error_t *error);
