#include "site/ini/value.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/string_list.h"

bool value_refuse(const struct value_input *input, struct span text, const char *format, ...)
{
    struct buffer cause = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&cause, format, arguments);
    va_end(arguments);
    errors_add(input->errors, input->source, input->key, "%s %s", errors_quote(input->errors, text),
               errors_phrase(input->errors, &cause));
    return false;
}

struct span value_without_comment(struct span text)
{
    struct span before_semicolon = span_cut(&text, ';');
    return span_trim(span_cut(&before_semicolon, '#'));
}

bool value_is_unset(const struct value_input *input)
{
    return span_equal_nocase(value_without_comment(input->text), SPAN(VALUE_UNSET));
}

bool value_has_only(struct span text, const char *others)
{
    for (size_t i = 0; i < text.length; i++) {
        char c = text.data[i];
        if (!ascii_is_alphanumeric(c) && !span_contains(span_of(others), c))
            return false;
    }
    return true;
}

size_t value_count_items(struct span list)
{
    size_t count = 0;
    while (span_take_item(&list).length > 0)
        count++;
    return count;
}

void value_parse_strings(const struct value_input *input, void *field, item_parser *parse_item)
{
    struct span rest = input->text;
    size_t count = value_count_items(rest);
    struct string_list list = {memory_pool_allocate(input->pool, count, sizeof(char *)), 0};
    for (size_t i = 0; list.items && i < count; i++) {
        char *item = parse_item(input, span_take_item(&rest));
        if (item)
            list.items[list.count++] = item;
    }
    *(struct string_list *)field = list;
}

void value_parse_optional_strings(const struct value_input *input, void *field,
                                  item_parser *parse_item)
{
    if (value_is_unset(input))
        *(struct string_list *)field = (struct string_list){0};
    else
        value_parse_strings(input, field, parse_item);
}

/* Appends a path to the absolute one in `out`, or in its place if it is absolute too. */
static void follow_path(struct buffer *out, struct span path)
{
    while (span_skip(&path, SPAN("./")))
        while (span_skip(&path, SPAN("/")))
            continue;
    if (path.length > 0 && path.data[0] == '/')
        out->length = 0;
    else if (out->length > 0 && out->data[out->length - 1] != '/')
        buffer_append_char(out, '/');
    buffer_append(out, path);
}

char *value_resolve_path(const struct value_input *input, struct span path)
{
    const char *directory = input->directory ? input->directory : "";
    struct buffer whole = {0};
    if (path.data[0] != '/' && directory[0] != '/') {
        char *working = getcwd(NULL, 0);
        if (!working) {
            value_refuse(input, path, "is relative, and the working directory is unknown: %s",
                         strerror(errno));
            return NULL;
        }
        follow_path(&whole, span_of(working));
        free(working);
    }
    follow_path(&whole, span_of(directory));
    follow_path(&whole, path);
    return memory_pool_take(input->pool, &whole);
}

void value_format_string(const void *field, const struct value_range *range UNUSED,
                         struct buffer *out)
{
    const char *string = *(char *const *)field;
    buffer_append(out, span_of(string ? string : VALUE_UNSET));
}

void value_format_strings(const void *field, const struct value_range *range UNUSED,
                          struct buffer *out)
{
    const struct string_list *list = field;
    for (size_t i = 0; i < list->count; i++)
        buffer_printf(out, "%s%s", i > 0 ? ", " : "", list->items[i]);
    if (list->count == 0)
        buffer_append(out, SPAN(VALUE_UNSET));
}
