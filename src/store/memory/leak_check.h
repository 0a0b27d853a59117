/* The check, as the server exits, that all which the store counts has been given back. No sanitizer
 * sees the store's own memory, or a reference too many on what is freed in the end regardless. */
#pragma once

#include <stdbool.h>

#include "base/macros.h"

/* Whether `count` is 0. If not, logs it as a leak of the things that `format` names. */
bool leak_check(size_t count, const char *format, ...) PRINTF_LIKE(2);
