/* Makes larder.ini(5): copies its template from standard input to standard output, with the
 * settings table in place of the line @SETTINGS@. */
#include <stdio.h>
#include <stdlib.h>

#include "site/settings.h"

/* Writes text as roff, with what stands in backquotes in bold. */
static void write_text(struct span text)
{
    bool literal = false;
    fputs("\\&", stdout); /* so that a leading dot is not a request */
    for (size_t i = 0; i < text.length; i++) {
        char c = text.data[i];
        if (c == '`') {
            literal = !literal;
            fputs(literal ? "\\fB" : "\\fR", stdout);
        } else if (c == '\\') {
            fputs("\\e", stdout);
        } else if (c == '-' && literal) {
            fputs("\\-", stdout);
        } else {
            putchar(c);
        }
    }
    putchar('\n');
}

/* The line that follows a setting's name: its type, range and default. */
static void describe(const struct setting *setting, struct buffer *out)
{
    const struct value_range *range = &setting->range;
    if (range->keywords)
        keywords_describe(range->keywords, out);
    else
        buffer_append(out, span_of(setting->type->name));
    if (range->maximum > 0) {
        buffer_append(out, SPAN(" from "));
        setting->type->format(&range->minimum, range, out);
        buffer_append(out, SPAN(" to "));
        setting->type->format(&range->maximum, range, out);
    }
    if (setting->default_text)
        buffer_printf(out, "; default `%s`", setting->default_text);
    if (setting->required)
        buffer_append(out, SPAN("; required"));
    if (setting->needs_restart)
        buffer_append(out, SPAN("; a change needs a restart"));
}

static void write_settings(struct buffer *text)
{
    for (size_t i = 0; i < setting_count; i++) {
        const struct setting *setting = &settings[i];
        if (i == 0 || setting->scopes != settings[i - 1].scopes) {
            text->length = 0;
            grammar_describe_scopes(&config_grammar, setting->scopes, text);
            printf(".SS \"In %.*s\"\n", SPAN_ARGS(buffer_span(text)));
        }
        text->length = 0;
        buffer_printf(text, "`%s` (", setting->name);
        describe(setting, text);
        buffer_append_char(text, ')');
        puts(".TP");
        write_text(buffer_span(text));
        write_text(span_of(setting->help));
    }
}

int main(void)
{
    struct buffer text = {0};
    char *line = NULL;
    size_t capacity = 0;
    while (getline(&line, &capacity, stdin) > 0) {
        if (strcmp(line, "@SETTINGS@\n") == 0)
            write_settings(&text);
        else
            fputs(line, stdout);
    }
    bool failed = text.failed || ferror(stdin) || fflush(stdout) != 0 || ferror(stdout);
    free(line);
    buffer_free(&text);
    return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
