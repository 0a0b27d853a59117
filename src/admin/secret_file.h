/* Small files that hold secrets. */
#pragma once

#include "base/span.h"

/* Replaces the file in one step with one of mode 0600, which is synced and locked with flock.
 * Returns its descriptor, or -1 with errno set. */
int secret_file_write(const char *path, struct span contents);
