/* What is wrong with a configuration. Every stage adds what it finds and goes on, so that one pass
 * reports everything. A zeroed list is empty and ready. */
#pragma once

#include "base/memory_pool.h"

/* Where a piece of configuration was written. */
struct source {
    const char *name; /* a file or a command-line option */
    unsigned line;    /* 0 where there is none */
};

struct flaw {
    struct source source;
    const char *key; /* the setting at fault, or NULL */
    const char *cause;
    size_t order;     /* in which it was found */
    const char *site; /* that a warning or a note concerns, or NULL */
};

struct faults {
    struct flaw *items;
    size_t count;
    size_t capacity;
    struct memory_pool pool; /* `failed` here stands for running out of memory at any stage */
};

void faults_free(struct faults *faults);

/* The source's name and the key are borrowed. */
void faults_add(struct faults *faults, struct source source, const char *key, const char *format,
                ...) PRINTF_LIKE(4);
void faults_vadd(struct faults *faults, struct source source, const char *key, const char *format,
                 va_list arguments) __attribute__((format(printf, 4, 0)));

static inline bool faults_any(const struct faults *faults)
{
    return faults->count > 0 || faults->pool.failed;
}

/* Into line order. */
void faults_sort(struct faults *faults);

/* Appends `name:line: key: cause`. */
void flaw_append(const struct flaw *flaw, struct buffer *out);

/* Appends such a line for each fault, in line order. */
void faults_report(struct faults *faults, struct buffer *out);

/* The rest make parts of a cause, which last as long as the list. */

/* The buffer's text. The buffer is freed. */
const char *faults_phrase(struct faults *faults, struct buffer *text);

/* What somebody wrote, in quotes and safe to print. */
const char *faults_quote(struct faults *faults, struct span text);

/* `; did you mean "WORD"?`, or nothing if `word` is NULL. */
const char *faults_suggest(struct faults *faults, const char *word);
