/* Parses a command's options from a table. Every command also takes --json, --plot and --help. */
#pragma once

#include "base/string_list.h"
#include "cmd/plan/cli/command.h"

#define OPTION_LIMIT 24
#define REPEAT_LIMIT 64

struct option_row {
    const char *name;              /* with its dashes; NULL after the last row */
    size_t offset;                 /* of its field */
    const struct value_type *type; /* NULL to keep the text, in a struct texts */
    const char *default_text;
    struct value_range range;
    bool required;
    bool repeatable; /* a typed field is then a struct numbers */
};

struct numbers {
    double items[REPEAT_LIMIT];
    size_t count;
};

struct texts {
    char *items[REPEAT_LIMIT];
    size_t count;
};

struct syntax {
    const struct plan_command *command;
    const char *usage; /* which the common options are added to */
    const struct option_row *rows;
    const char *operand; /* what to ask for if there is none; NULL if none may be given */
    bool many_operands;
};

struct common_options {
    struct string_list operands;
    const char *plot_path; /* or NULL */
    bool as_json;
};

/* Fills in `fields`, or exits after showing the help or what is wrong. */
struct common_options options_read(const struct syntax *syntax, int argc, char **argv,
                                   void *fields);
