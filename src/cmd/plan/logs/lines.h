/* The lines of a file of any length, in bounded memory: plain or gzip, in any Unicode encoding,
 * with any line ending. Progress is shown if standard error is a terminal. */
#pragma once

#include "base/macros.h"
#include "base/span.h"

#define LINE_LIMIT MIB

struct line {
    struct span text; /* without its ending or a byte-order mark, and lasting only for the call */
    const char *file;
    uint64_t number;
    bool too_long; /* `text` is only its start */
};

typedef void line_visit(const struct line *line, void *context);

/* For messages. The path `-` is standard input. */
const char *lines_name(const char *path);

/* Returns NULL if the file can be read, and if `twice`, read again; or else why not. */
const char *lines_check(const char *path, bool twice);

/* Returns NULL, or why it could not reach the end. `activity` labels the progress. */
const char *lines_read(const char *path, const char *activity, line_visit *visit, void *context);
