/* A list of what is wrong with a configuration: errors, or the warnings and notes of a review.
 * Every stage adds what it finds and goes on, so that one pass reports everything. A zeroed list is
 * empty and ready. */
#pragma once

#include "base/memory_pool.h"

/* Where a piece of configuration was written. */
struct source_location {
    const char *name; /* a file or a command-line option */
    unsigned line;    /* 0 where there is none */
};

struct config_error {
    struct source_location source;
    const char *key; /* the setting concerned, or NULL */
    const char *cause;
    size_t order;     /* in which it was found */
    const char *site; /* that a warning or a note concerns, or NULL */
};

struct config_errors {
    struct config_error *items;
    size_t count;
    size_t capacity;
    struct memory_pool pool; /* `failed` here stands for running out of memory at any stage */
};

void errors_free(struct config_errors *errors);

/* The source's name and the key are borrowed. */
void errors_add(struct config_errors *errors, struct source_location source, const char *key,
                const char *format, ...) PRINTF_LIKE(4);
void errors_vadd(struct config_errors *errors, struct source_location source, const char *key,
                 const char *format, va_list arguments) __attribute__((format(printf, 4, 0)));

static inline bool errors_any(const struct config_errors *errors)
{
    return errors->count > 0 || errors->pool.failed;
}

/* Sorts the list by line. */
void errors_sort(struct config_errors *errors);

/* Appends `name:line: key: cause`. */
void config_error_append(const struct config_error *error, struct buffer *out);

/* Appends such a line for each error, in line order. */
void errors_report(struct config_errors *errors, struct buffer *out);

/* The rest make parts of a cause, which last as long as the list. */

const char *errors_format(struct config_errors *errors, const char *format, ...) PRINTF_LIKE(2);

/* The buffer's text. The buffer is freed. */
const char *errors_phrase(struct config_errors *errors, struct buffer *text);

/* What somebody wrote, in quotes and safe to print. */
const char *errors_quote(struct config_errors *errors, struct span text);

/* `; did you mean "WORD"?`, or nothing if `word` is NULL. */
const char *errors_suggest(struct config_errors *errors, const char *word);
