/* The first stage of loading: an INI file becomes a document. The grammar says only
 * which values are secrets, not to be quoted, and which are header fields, to be taken whole. */
#pragma once

#include "site/ini/document.h"
#include "site/ini/grammar.h"

/* Adds what can be read to `document`, and an error for each line that cannot. Borrows `path`. */
void ini_read_file(const char *path, const struct grammar *grammar, struct document *document,
                   struct config_errors *errors);
