/* Text files as editors save them: in any Unicode encoding, with any line ending. */
#pragma once

#include "site/ini/faults.h"

#define TEXT_FILE_LIMIT (256 * MIB)

/* Opens a regular file to read. Returns -1 and sets `*problem` for anything else. */
int text_file_open(const char *path, const char **problem);

/* Reads a whole file into the empty buffer `text`, turning UTF-16 and UTF-32 into UTF-8. Other
 * bytes stay as they are. Returns false after adding a fault. */
bool text_file_read(const char *path, struct buffer *text, struct faults *faults);

/* Takes a line from `*rest`, without its ending or a byte-order mark. */
struct span text_next_line(struct span *rest);

bool text_is_utf8(struct span text);
