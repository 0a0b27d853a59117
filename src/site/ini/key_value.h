/* Splits a `key = value` or `key: value` line in two, with inih. */
#pragma once

#include "base/span.h"

/* Sets `*key` and `*value` to the trimmed parts of `line`, which has no control byte but tabs.
 * The value keeps its quotes and any comment. Returns 0, EINVAL if there is no key, or ENOMEM. */
int key_value_split(struct span line, struct span *key, struct span *value);
