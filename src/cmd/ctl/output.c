#include "cmd/ctl/output.h"

#include <stdio.h>
#include <stdlib.h>

#define MOST_COLUMNS 16
#define COMMENT_COLUMN 44

json_t *value_at(json_t *object, const char *path)
{
    for (struct span rest = span_of(path); rest.data;) {
        struct span key = span_cut(&rest, '.');
        object = json_object_getn(object, key.data, key.length);
    }
    return json_is_null(object) ? NULL : object;
}

const char *text_at(json_t *object, const char *path)
{
    const char *text = json_string_value(value_at(object, path));
    return text ? text : "";
}

void print_line(const char *format, ...)
{
    struct buffer line = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&line, format, arguments);
    va_end(arguments);
    while (line.length > 0 && line.data[line.length - 1] == ' ')
        line.length--;
    for (size_t i = 0; i < line.length; i++) {
        unsigned char byte = line.data[i];
        /* U+0080 to U+009F are controls too. */
        bool is_c1 = byte == 0xC2 && i + 1 < line.length && (unsigned char)line.data[i + 1] < 0xA0;
        i += is_c1;
        putchar(byte < ' ' || byte == 0x7F || is_c1 ? '?' : byte);
    }
    putchar('\n');
    buffer_free(&line);
}

bool print_as_json(const struct invocation *invocation, json_t *answer)
{
    if (!option(invocation, "json"))
        return false;
    json_dumpf(answer, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(15));
    putchar('\n');
    return true;
}

static void append_bytes(struct buffer *out, double bytes)
{
    const char *unit = "BKMGTP";
    for (; bytes >= 1024 && unit[1]; unit++)
        bytes /= 1024;
    buffer_printf(out, "%.*f%c", bytes == (double)(int64_t)bytes || bytes >= 100 ? 0 : 1, bytes,
                  *unit);
}

static void append_seconds(struct buffer *out, json_int_t seconds)
{
    buffer_append(out, seconds < 0 ? SPAN("-") : SPAN(""));
    seconds = llabs(seconds);
    if (seconds < 60)
        buffer_printf(out, "%llds", seconds);
    else if (seconds < 3600)
        buffer_printf(out, "%lldm%02llds", seconds / 60, seconds % 60);
    else if (seconds < 86400)
        buffer_printf(out, "%lldh%02lldm", seconds / 3600, seconds / 60 % 60);
    else
        buffer_printf(out, "%lldd%02lldh", seconds / 86400, seconds / 3600 % 24);
}

static void append_scalar(struct buffer *out, json_t *value, enum style style)
{
    if (json_is_string(value))
        buffer_append(out, span_of(json_string_value(value)));
    else if (json_is_boolean(value))
        buffer_append(out, json_is_true(value) ? SPAN("yes") : SPAN("no"));
    else if (!json_is_number(value))
        buffer_append_char(out, '-');
    else if (style == STYLE_BYTES)
        append_bytes(out, json_number_value(value));
    else if (style == STYLE_SECONDS)
        append_seconds(out, (json_int_t)json_number_value(value));
    else if (style == STYLE_RATIO)
        buffer_printf(out, "%.1f%%", 100 * json_number_value(value));
    else
        buffer_printf(out, "%.*f", json_is_real(value) ? 1 : 0, json_number_value(value));
}

static void append_cell(struct buffer *out, json_t *row, const struct column *column)
{
    json_t *value = value_at(row, column->path);
    size_t start = out->length;
    for (size_t i = 0; i < json_array_size(value); i++) {
        buffer_append(out, i > 0 ? SPAN(", ") : SPAN(""));
        append_scalar(out, json_array_get(value, i), column->style);
    }
    const char *key;
    json_t *member;
    json_object_foreach (value, key, member) {
        buffer_printf(out, "%s%s: ", out->length > start ? "; " : "", key);
        append_scalar(out, member, column->style);
    }
    if (out->length == start)
        append_scalar(out, value, column->style);
}

/* `row` is NULL for the titles. Widens the columns to fit, and prints only if asked to. */
static void lay_out_row(json_t *row, const struct column *columns, int *widths, bool print)
{
    struct buffer line = {0};
    struct buffer cell = {0};
    for (size_t i = 0; i < MOST_COLUMNS && columns[i].title; i++) {
        buffer_clear(&cell);
        if (row)
            append_cell(&cell, row, &columns[i]);
        else
            buffer_append(&cell, span_of(columns[i].title));
        widths[i] = MAX(widths[i], (int)cell.length);
        buffer_printf(&line, "%*.*s  ", columns[i].style == STYLE_TEXT ? -widths[i] : widths[i],
                      SPAN_ARGS(buffer_span(&cell)));
    }
    if (print)
        print_line("%.*s", SPAN_ARGS(buffer_span(&line)));
    buffer_free(&cell);
    buffer_free(&line);
}

void print_table(json_t *rows, const struct column *columns)
{
    int widths[MOST_COLUMNS] = {0};
    for (int pass = 0; pass < 2; pass++) {
        lay_out_row(NULL, columns, widths, pass == 1);
        for (size_t i = 0; i < json_array_size(rows); i++)
            lay_out_row(json_array_get(rows, i), columns, widths, pass == 1);
    }
}

void print_record(json_t *object, const struct column *columns)
{
    int width = 0;
    for (const struct column *column = columns; column->title; column++)
        width = MAX(width, (int)strlen(column->title));
    for (const struct column *column = columns; column->title; column++) {
        struct buffer cell = {0};
        append_cell(&cell, object, column);
        if (!span_equal(buffer_span(&cell), SPAN("-")))
            print_line("%-*s  %.*s", width, column->title, SPAN_ARGS(buffer_span(&cell)));
        buffer_free(&cell);
    }
}

void print_settings(json_t *section, bool all)
{
    json_t *values = json_object_get(section, "settings");
    const char *key;
    json_t *value;
    json_object_foreach (values, key, value) {
        const char *source = text_at(json_object_get(section, "sources"), key);
        int room = MAX(COMMENT_COLUMN - (int)strlen(key) - 4, 0);
        if (all || strcmp(source, "built-in") != 0)
            print_line("%s = %-*s %s%s", key, room,
                       json_is_string(value) ? json_string_value(value) : "", source[0] ? "; " : "",
                       source);
    }
}

void print_unreached(json_t *answer)
{
    static const struct column lines[] = {{"Unreached", "unreached", STYLE_TEXT}, {0}};
    if (json_array_size(value_at(answer, "unreached")) > 0)
        print_record(answer, lines);
}

static void print_each(const char *title, json_t *lines)
{
    for (size_t i = 0; i < json_array_size(lines); i++) {
        const char *line = json_string_value(json_array_get(lines, i));
        print_line("%s: %s", title, line ? line : "");
    }
}

void print_warnings(json_t *answer)
{
    print_each("Warning", value_at(answer, "warnings"));
    print_each("Note", value_at(answer, "notes"));
}
