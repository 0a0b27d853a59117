#include "cmd/plan/output/report.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "cmd/plan/cli/command.h"

#define LONGEST_LIST 64
#define GAP "  "

static void format_bytes(struct buffer *text, double bytes)
{
    const char *unit = "BKMGTPE";
    for (; bytes >= 1024 && unit[1]; unit++)
        bytes /= 1024;
    buffer_printf(text, "%.4g%c", bytes, *unit);
}

/* Three digits or all the whole ones, and an exponent only if it is tiny. */
static void format_number(struct buffer *text, double number, const char *unit)
{
    buffer_printf(text, number >= 999.5 ? "%.0f%s" : "%.3g%s", number, unit);
}

static void format_seconds(struct buffer *text, double seconds)
{
    static const struct {
        double from;
        double size;
        const char *name;
    } units[] = {
        {172800, 86400, "d"}, {7200, 3600, "h"}, {300, 60, "min"}, {1, 1, "s"}, {0, 1e-3, "ms"}};
    size_t i = 0;
    while (i + 1 < COUNT_OF(units) && seconds < units[i].from)
        i++;
    format_number(text, seconds / units[i].size, seconds > 0 ? units[i].name : "");
}

static void format_list(struct buffer *text, const json_t *list)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        const char *item = json_string_value(json_array_get(list, i));
        if (i > 0 && text->length + strlen(item) + sizeof ", and 999 more" >= LONGEST_LIST) {
            buffer_printf(text, " and %zu more", json_array_size(list) - i);
            return;
        }
        buffer_printf(text, "%s%s", i > 0 ? ", " : "", item);
    }
}

static void format_value(struct buffer *text, const json_t *value, enum cell cell)
{
    double number = json_number_value(value);
    switch (json_is_string(value) ? CELL_TEXT : cell) {
    case CELL_TEXT:
        buffer_printf(text, "%s", json_string_value(value));
        break;
    case CELL_COUNT:
        buffer_printf(text, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
        break;
    case CELL_BYTES:
        format_bytes(text, number);
        break;
    case CELL_PERCENT:
        buffer_printf(text, "%.2f%%", 100 * number);
        break;
    case CELL_NUMBER:
    case CELL_RATE:
        format_number(text, number, cell == CELL_RATE ? "/s" : "");
        break;
    case CELL_SECONDS:
    case CELL_LATENCY:
        format_seconds(text, number);
        break;
    case CELL_PERIOD:
        if (number > 0)
            format_seconds(text, 1 / number);
        else
            buffer_append_char(text, '-');
        break;
    case CELL_LIST:
        format_list(text, value);
        break;
    }
}

/* The text lasts until the next call. */
static const char *cell_text(const json_t *row, const struct report_column *column)
{
    static struct buffer text;
    buffer_clear(&text);
    const json_t *value = json_object_get(row, column->field);
    if (column->subfield)
        value = json_object_get(value, column->subfield);
    if (!value || json_is_null(value))
        return column->cell == CELL_LATENCY ? "saturated" : "-";
    format_value(&text, value, column->cell);
    return allocated((char *)buffer_string(&text));
}

static void print_summary(const json_t *answer, const struct report_column *fields)
{
    int width = 0;
    for (const struct report_column *field = fields; field->heading; field++)
        width = MAX(width, (int)strlen(field->heading));
    for (const struct report_column *field = fields; field->heading; field++)
        printf("%-*s" GAP "%s\n", width, field->heading, cell_text(answer, field));
}

/* For printf: negative for text, which keeps to the left. */
static int width_of(const json_t *rows, const struct report_column *column)
{
    bool is_text = column->cell == CELL_TEXT || column->cell == CELL_LIST;
    if (is_text && !column[1].heading)
        return 0;
    int width = (int)strlen(column->heading);
    for (size_t i = 0; i < json_array_size(rows); i++) {
        int length = (int)strlen(cell_text(json_array_get(rows, i), column));
        width = MAX(width, length);
    }
    return is_text ? -width : width;
}

static void print_table(const json_t *rows, const struct report_column *columns)
{
    size_t count = 0;
    while (columns[count].heading)
        count++;
    int *widths = allocated(calloc(count + 1, sizeof *widths));
    for (size_t i = 0; i < count; i++) {
        widths[i] = width_of(rows, &columns[i]);
        printf("%*s%s", widths[i], columns[i].heading, i + 1 < count ? GAP : "\n");
    }
    for (size_t row = 0; row < json_array_size(rows); row++) {
        for (size_t i = 0; i < count; i++) {
            const char *text = cell_text(json_array_get(rows, row), &columns[i]);
            printf("%*s%s", widths[i], text, i + 1 < count ? GAP : "\n");
        }
    }
    free(widths);
}

void report_print(json_t *answer, const struct report_part *parts, bool as_json)
{
    if (as_json) {
        char *text = allocated(json_dumps(answer, JSON_INDENT(2) | JSON_REAL_PRECISION(12)));
        puts(text);
        free(text);
    }
    for (const struct report_part *part = parts; !as_json && part->columns; part++) {
        if (part > parts)
            putchar('\n');
        if (part->rows)
            print_table(json_object_get(answer, part->rows), part->columns);
        else
            print_summary(answer, part->columns);
    }
    json_decref(answer);
}

void report_add(json_t *object, json_t *fields)
{
    json_object_update_new(object, allocated(fields));
}

bool report_save(const char *path, struct buffer *text)
{
    const char *string = allocated((char *)buffer_string(text));
    FILE *file = fopen(path, "we");
    bool written = file && fputs(string, file) != EOF;
    written = file && fclose(file) == 0 && written;
    if (!written)
        log_line("cannot write %s: %s", path, strerror(errno));
    buffer_free(text);
    return written;
}
