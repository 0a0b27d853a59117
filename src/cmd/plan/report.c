#include "cmd/plan/report.h"

#include <stdio.h>
#include <stdlib.h>

#include "cmd/plan/command.h"

#define CELL_LIMIT 64
#define GAP "  "

static void format_bytes(char text[CELL_LIMIT], double bytes)
{
    const char *unit = "BKMGTPE";
    for (; bytes >= 1024 && unit[1]; unit++)
        bytes /= 1024;
    (void)snprintf(text, CELL_LIMIT, "%.4g%c", bytes, *unit);
}

/* Returns the length. */
static int format_cell(char text[CELL_LIMIT], const json_t *row, const struct column *column)
{
    const json_t *value = json_object_get(row, column->field);
    if (column->subfield)
        value = json_object_get(value, column->subfield);
    switch (column->cell) {
    case CELL_TEXT:
        (void)snprintf(text, CELL_LIMIT, "%s", json_string_value(value));
        break;
    case CELL_COUNT:
        (void)snprintf(text, CELL_LIMIT, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
        break;
    case CELL_BYTES:
        format_bytes(text, json_number_value(value));
        break;
    case CELL_PERCENT:
        (void)snprintf(text, CELL_LIMIT, "%.2f%%", 100 * json_number_value(value));
        break;
    }
    return (int)strlen(text);
}

static void print_summary(const json_t *answer, const struct column *fields)
{
    int width = 0;
    for (const struct column *field = fields; field->heading; field++)
        width = MAX(width, (int)strlen(field->heading));
    for (const struct column *field = fields; field->heading; field++) {
        char text[CELL_LIMIT];
        format_cell(text, answer, field);
        printf("%-*s" GAP "%s\n", width, field->heading, text);
    }
}

/* For printf: negative for text, which keeps to the left. */
static int width_of(const json_t *rows, const struct column *column)
{
    int width = (int)strlen(column->heading);
    for (size_t i = 0; i < json_array_size(rows); i++) {
        char text[CELL_LIMIT];
        int length = format_cell(text, json_array_get(rows, i), column);
        width = MAX(width, length);
    }
    return column->cell == CELL_TEXT ? -width : width;
}

static void print_table(const json_t *rows, const struct column *columns)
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
            char text[CELL_LIMIT];
            format_cell(text, json_array_get(rows, row), &columns[i]);
            printf("%*s%s", widths[i], text, i + 1 < count ? GAP : "\n");
        }
    }
    free(widths);
}

void report_print(json_t *answer, const struct layout *layout, bool as_json)
{
    if (as_json) {
        char *text = allocated(json_dumps(answer, JSON_INDENT(2) | JSON_REAL_PRECISION(12)));
        puts(text);
        free(text);
    } else {
        print_summary(answer, layout->summary);
        if (layout->rows) {
            putchar('\n');
            print_table(json_object_get(answer, layout->rows), layout->columns);
        }
    }
    json_decref(answer);
}
