#include "site/ini/errors.h"

#include <stdlib.h>

#define LONGEST_QUOTATION 200

void errors_free(struct config_errors *errors)
{
    free(errors->items);
    memory_pool_free(&errors->pool);
    *errors = (struct config_errors){0};
}

static bool make_room(struct config_errors *errors)
{
    if (errors->count < errors->capacity)
        return true;
    size_t capacity = 2 * errors->capacity + 8;
    struct config_error *items = reallocarray(errors->items, capacity, sizeof *items);
    if (!items) {
        errors->pool.failed = true;
        return false;
    }
    errors->items = items;
    errors->capacity = capacity;
    return true;
}

void errors_vadd(struct config_errors *errors, struct source_location source, const char *key,
                 const char *format, va_list arguments)
{
    if (!make_room(errors))
        return;
    struct buffer cause = {0};
    buffer_vprintf(&cause, format, arguments);
    errors->items[errors->count] =
        (struct config_error){source, key, errors_phrase(errors, &cause), errors->count, NULL};
    errors->count++;
}

void errors_add(struct config_errors *errors, struct source_location source, const char *key,
                const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    errors_vadd(errors, source, key, format, arguments);
    va_end(arguments);
}

static int compare_errors(const void *left, const void *right)
{
    const struct config_error *a = left;
    const struct config_error *b = right;
    if (a->source.line != b->source.line)
        return a->source.line < b->source.line ? -1 : 1;
    return (a->order > b->order) - (a->order < b->order);
}

void errors_sort(struct config_errors *errors)
{
    if (errors->count > 1)
        qsort(errors->items, errors->count, sizeof *errors->items, compare_errors);
}

void config_error_append(const struct config_error *error, struct buffer *out)
{
    buffer_append(out, span_of(error->source.name));
    if (error->source.line > 0)
        buffer_printf(out, ":%u", error->source.line);
    if (error->key)
        buffer_printf(out, ": %s", error->key);
    buffer_printf(out, ": %s", error->cause);
}

void errors_report(struct config_errors *errors, struct buffer *out)
{
    /* The other errors may be mere effects of running out of memory. */
    if (errors->pool.failed) {
        buffer_append(out, SPAN("out of memory while reading the configuration\n"));
        return;
    }
    errors_sort(errors);
    for (size_t i = 0; i < errors->count; i++) {
        config_error_append(&errors->items[i], out);
        buffer_append_char(out, '\n');
    }
}

const char *errors_phrase(struct config_errors *errors, struct buffer *text)
{
    const char *phrase = memory_pool_take(&errors->pool, text);
    return phrase ? phrase : "";
}

const char *errors_format(struct config_errors *errors, const char *format, ...)
{
    struct buffer text = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&text, format, arguments);
    va_end(arguments);
    return errors_phrase(errors, &text);
}

const char *errors_quote(struct config_errors *errors, struct span text)
{
    struct buffer quoted = {0};
    buffer_append_char(&quoted, '"');
    buffer_append_escaped(&quoted, span_first(text, MIN(text.length, LONGEST_QUOTATION)));
    buffer_append(&quoted, text.length > LONGEST_QUOTATION ? SPAN("\"...") : SPAN("\""));
    return errors_phrase(errors, &quoted);
}

const char *errors_suggest(struct config_errors *errors, const char *word)
{
    return word ? errors_format(errors, "; did you mean %s?", errors_quote(errors, span_of(word)))
                : "";
}
