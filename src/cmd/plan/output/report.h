/* A command's answer. It is built once, as JSON, and printed either as that or as a table. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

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

struct layout {
    const struct report_column *summary; /* fields of the answer itself, one to a line; or NULL */
    const char *rows;                    /* the answer's array of objects, or NULL */
    const struct report_column *columns;
};

/* Takes over the reference to `answer`. */
void report_print(json_t *answer, const struct layout *layout, bool as_json);

/* The same for an answer with several tables, which `print` makes with the next two. */
void report_print_with(json_t *answer, void (*print)(const json_t *answer), bool as_json);
void report_summary(const json_t *answer, const struct report_column *fields);
void report_table(const json_t *rows, const struct report_column *columns);

/* JSON has no infinity and no NaN, so they become null, which a table shows as a dash. */
json_t *report_real(double number);
