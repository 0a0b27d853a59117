/* The interface of a setting's type, which parses text into a field and formats the field as text,
 * and helpers for writing one. values/types.h has the types of larder.ini. */
#pragma once

#include "site/ini/errors.h"

/* Clears a value that would otherwise be inherited. */
#define VALUE_UNSET "unset"

/* What is shown in the place of a secret. */
#define VALUE_MASK "********"

struct keyword {
    const char *word;
    unsigned value; /* of several words for one value, the first is the usual one */
};

/* Which of a type's values one setting allows. */
struct value_range {
    uint64_t minimum;
    uint64_t maximum;
    const struct keyword *keywords; /* ends with a NULL word */
};

/* A value being read. */
struct value_input {
    const char *key;
    struct span text;
    struct source_location source;
    const struct value_range *range;
    const char *directory;    /* where relative paths start; NULL for the working directory */
    struct memory_pool *pool; /* owns whatever the field comes to point to */
    struct config_errors *errors;
};

enum value_flags {
    VALUE_MAY_BE_EMPTY = 1 << 0,
    VALUE_SECRET = 1 << 1, /* never shown, or quoted in a message */
};

struct value_type {
    const char *name; /* for the manual */
    unsigned flags;
    /* Sets the field or adds an error. Memory that the field pointed to may be shared, and is not
     * changed. */
    void (*parse)(const struct value_input *input, void *field);
    /* Appends text that parses to the same value. */
    void (*format)(const void *field, const struct value_range *range, struct buffer *out);
};

/* Adds the error `"TEXT" ...`, and returns false. */
bool value_refuse(const struct value_input *input, struct span text, const char *format, ...)
    PRINTF_LIKE(3);

/* The text up to any `;` or `#`. In a number or a keyword they can only begin a comment, so there
 * they need no space before them. */
struct span value_without_comment(struct span text);

bool value_is_unset(const struct value_input *input);

/* Whether `text` has only letters, digits and the bytes in `others`. */
bool value_has_only(struct span text, const char *others);

/* The number of items in a list, as span_take_item splits it. */
size_t value_count_items(struct span list);

/* Returns NULL for an item that it refuses. */
typedef char *item_parser(const struct value_input *input, struct span item);

/* Each reads a struct string_list. For the second, `unset` is the empty one. */
void value_parse_strings(const struct value_input *input, void *field, item_parser *parse_item);
void value_parse_optional_strings(const struct value_input *input, void *field,
                                  item_parser *parse_item);

/* The absolute form of `path`, or NULL. */
char *value_resolve_path(const struct value_input *input, struct span path);

void value_format_string(const void *field, const struct value_range *range, struct buffer *out);
void value_format_strings(const void *field, const struct value_range *range, struct buffer *out);
