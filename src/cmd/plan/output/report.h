/* A command's answer. It is built once, as JSON, and printed either as that or as tables. */
#pragma once

#include "base/json.h"

enum cell {
    CELL_TEXT,
    CELL_COUNT,
    CELL_BYTES,
    CELL_PERCENT, /* of a ratio, which JSON has as a fraction of 1 */
    CELL_NUMBER,
    CELL_RATE, /* a second */
    CELL_SECONDS,
    CELL_LATENCY, /* seconds, or null past saturation */
    CELL_PERIOD,  /* a rate, shown as the time between events */
    CELL_LIST,    /* of strings */
};

struct report_column {
    const char *heading; /* NULL after the last column */
    enum cell cell;
    const char *field;
    const char *subfield; /* if `field` is an object */
};

/* A table of one of the answer's arrays, or a summary of its own fields, one to a line. */
struct report_part {
    const char *rows;                    /* the array's name, or NULL for a summary */
    const struct report_column *columns; /* NULL after the last part */
};

/* Takes over the reference to `answer`. A table shows null as a dash. */
void report_print(json_t *answer, const struct report_part *parts, bool as_json);

/* Moves the members of `fields` into `object`. */
void report_add(json_t *object, json_t *fields);

/* Writes a file beside the answer, and frees the text. Returns false after printing why not. */
bool report_save(const char *path, struct buffer *text);
