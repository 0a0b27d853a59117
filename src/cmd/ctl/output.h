/* Printing answers for people. Control characters in them never reach the terminal. */
#pragma once

#include "cmd/ctl/command.h"

enum style {
    STYLE_TEXT,
    STYLE_COUNT,
    STYLE_BYTES,
    STYLE_SECONDS,
    STYLE_RATIO,
};

struct column {
    const char *title; /* NULL ends a list */
    const char *path;  /* to the value, as in "stats.requests" */
    enum style style;
};

/* Prints the answer if --json was given, and returns whether it did. */
bool print_as_json(const struct invocation *invocation, json_t *answer);

/* A row for each item of an array. */
void print_table(json_t *rows, const struct column *columns);

/* A line for each column that has a value. */
void print_record(json_t *object, const struct column *columns);

/* `key = value` lines from {"settings", "sources"}. Unless `all`, built-in values are left out. */
void print_settings(json_t *section, bool all);

/* A line that names the nodes in an answer's "unreached", if there are any. */
void print_unreached(json_t *answer);

/* A line for each of an answer's "warnings" and "notes". */
void print_warnings(json_t *answer);

/* printf with a newline, for text from the server. */
void print_line(const char *format, ...) PRINTF_LIKE(1);

json_t *value_at(json_t *object, const char *path);

/* "" unless there is a string. */
const char *text_at(json_t *object, const char *path);
