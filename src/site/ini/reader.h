/* The first stage of loading: an INI file becomes a document. This knows the file's syntax and
 * nothing of its settings. */
#pragma once

#include "site/ini/document.h"

/* Adds what can be read to `document`, and a fault for each line that cannot. Borrows `path`. */
void ini_read_file(const char *path, struct document *document, struct faults *faults);
