/* A command's answer. It is built once, as JSON, and printed either as that or as a table. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

enum cell {
    CELL_TEXT,
    CELL_COUNT,
    CELL_BYTES,
    CELL_PERCENT, /* of a ratio, which JSON has as a fraction of 1 */
};

struct column {
    const char *heading; /* NULL after the last column */
    enum cell cell;
    const char *field;
    const char *subfield; /* if `field` is an object */
};

struct layout {
    const struct column *summary; /* fields of the answer itself, printed one to a line */
    const char *rows;             /* the answer's array of objects, or NULL */
    const struct column *columns;
};

/* Takes over the reference to `answer`. */
void report_print(json_t *answer, const struct layout *layout, bool as_json);
