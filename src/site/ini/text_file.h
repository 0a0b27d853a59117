/* Reads a configuration file, or a file that it names, without blocking on a pipe or a device. */
#pragma once

#include "base/text_encoding.h"
#include "site/ini/errors.h"

#define TEXT_FILE_LIMIT (256 * MIB)

/* Opens a regular file to read. Returns -1 and sets `*problem` for anything else. */
int text_file_open(const char *path, const char **problem);

/* Reads a whole file into the empty buffer `text`, decoded. Returns false after adding an error. */
bool text_file_read(const char *path, struct buffer *text, struct config_errors *errors);
