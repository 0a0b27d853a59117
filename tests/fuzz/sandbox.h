/* Keeps a target to a scratch folder and off the network, whatever its input names.
 *
 * The linker sends Larder's calls to open, BIO_new_file, getaddrinfo and connect through here (see
 * local.am). While a target runs, a file elsewhere cannot be opened, and the last two abort. */
#pragma once

#include "base/span.h"

void sandbox_enter(void);
void sandbox_leave(void);

/* It is made under TMPDIR, and removed at exit. */
const char *scratch_folder(void);

/* Writes a file there. Returns its path, which lasts for the run. */
const char *scratch_file(const char *name, struct span contents);
