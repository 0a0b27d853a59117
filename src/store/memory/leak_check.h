/* Checks at exit that everything which the store counts has been released. A sanitizer cannot: it
 * sees neither the store's own memory, nor a leaked reference to something that is freed
 * regardless. */
#pragma once

#include <stdbool.h>

#include "base/macros.h"

/* Returns whether `count` is 0. If not, logs it as a leak of the things that `format` names. */
bool leak_check(size_t count, const char *format, ...) PRINTF_LIKE(2);
