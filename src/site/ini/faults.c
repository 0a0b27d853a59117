#include "site/ini/faults.h"

#include <stdlib.h>

#define LONGEST_QUOTATION 200

void faults_free(struct faults *faults)
{
    free(faults->items);
    memory_pool_free(&faults->pool);
    *faults = (struct faults){0};
}

static bool make_room(struct faults *faults)
{
    if (faults->count < faults->capacity)
        return true;
    size_t capacity = 2 * faults->capacity + 8;
    struct flaw *items = reallocarray(faults->items, capacity, sizeof *items);
    if (!items) {
        faults->pool.failed = true;
        return false;
    }
    faults->items = items;
    faults->capacity = capacity;
    return true;
}

void faults_vadd(struct faults *faults, struct source source, const char *key, const char *format,
                 va_list arguments)
{
    if (!make_room(faults))
        return;
    struct buffer cause = {0};
    buffer_vprintf(&cause, format, arguments);
    faults->items[faults->count] =
        (struct flaw){source, key, faults_phrase(faults, &cause), faults->count, NULL};
    faults->count++;
}

void faults_add(struct faults *faults, struct source source, const char *key, const char *format,
                ...)
{
    va_list arguments;
    va_start(arguments, format);
    faults_vadd(faults, source, key, format, arguments);
    va_end(arguments);
}

static int compare_faults(const void *left, const void *right)
{
    const struct flaw *a = left;
    const struct flaw *b = right;
    if (a->source.line != b->source.line)
        return a->source.line < b->source.line ? -1 : 1;
    return (a->order > b->order) - (a->order < b->order);
}

void faults_sort(struct faults *faults)
{
    if (faults->count > 1)
        qsort(faults->items, faults->count, sizeof *faults->items, compare_faults);
}

void flaw_append(const struct flaw *flaw, struct buffer *out)
{
    buffer_append(out, span_of(flaw->source.name));
    if (flaw->source.line > 0)
        buffer_printf(out, ":%u", flaw->source.line);
    if (flaw->key)
        buffer_printf(out, ": %s", flaw->key);
    buffer_printf(out, ": %s", flaw->cause);
}

void faults_report(struct faults *faults, struct buffer *out)
{
    /* Other faults may be no more than the effects of this one. */
    if (faults->pool.failed) {
        buffer_append(out, SPAN("out of memory while reading the configuration\n"));
        return;
    }
    faults_sort(faults);
    for (size_t i = 0; i < faults->count; i++) {
        flaw_append(&faults->items[i], out);
        buffer_append_char(out, '\n');
    }
}

const char *faults_phrase(struct faults *faults, struct buffer *text)
{
    const char *phrase = memory_pool_take(&faults->pool, text);
    return phrase ? phrase : "";
}

const char *faults_quote(struct faults *faults, struct span text)
{
    struct buffer quoted = {0};
    buffer_append_char(&quoted, '"');
    buffer_append_escaped(&quoted, span_first(text, MIN(text.length, LONGEST_QUOTATION)));
    buffer_append(&quoted, text.length > LONGEST_QUOTATION ? SPAN("\"...") : SPAN("\""));
    return faults_phrase(faults, &quoted);
}

const char *faults_suggest(struct faults *faults, const char *word)
{
    if (!word)
        return "";
    struct buffer question = {0};
    buffer_printf(&question, "; did you mean %s?", faults_quote(faults, span_of(word)));
    return faults_phrase(faults, &question);
}
