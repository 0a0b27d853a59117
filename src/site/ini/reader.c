#include "site/ini/reader.h"

#include <errno.h>

#include "site/ini/key_value.h"
#include "site/ini/text_file.h"

/* inih is given one `key = value` line at a time. Given the whole file, it would report only the
 * first bad line, cut section names at 49 bytes and hide empty or repeated sections. */

struct reader {
    const struct grammar *grammar;
    struct document *document;
    struct config_errors *errors;
    struct source_location source; /* the line being read */
    struct section *section;       /* NULL before the first heading and after an unreadable one */
    bool seen_heading;
    struct buffer line;
    struct buffer value;
};

PRINTF_LIKE(2) static void refuse(struct reader *reader, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    errors_vadd(reader->errors, reader->source, NULL, format, arguments);
    va_end(arguments);
}

/* Messages go to logs and over the admin API, so they quote no secret. */
static const char *quote(struct reader *reader, struct span text)
{
    return errors_quote(reader->errors, grammar_cut_secret(reader->grammar, text));
}

static bool is_secret_key(const struct reader *reader, struct span key)
{
    const struct setting *setting = grammar_find_setting(reader->grammar, key, ANY_SCOPE);
    return setting && setting_is_secret(setting);
}

/* Whether the line before was a secret's key alone, so that this one may be its value. */
static bool awaits_secret(const struct reader *reader)
{
    const struct entry *last = reader->section ? reader->section->last_entry : NULL;
    return last && last->value[0] == '\0' && last->source.line + 1 == reader->source.line &&
           is_secret_key(reader, span_of(last->key));
}

static bool is_comment_mark(char c)
{
    return c == ';' || c == '#';
}

static bool is_blank_or_comment(struct span text)
{
    text = span_trim(text);
    return text.length == 0 || is_comment_mark(text.data[0]);
}

/* If `*text` opens with a quotation mark, steps over it and returns the one that closes it. */
static struct span skip_opening_quote(struct span *text)
{
    static const struct span pairs[][2] = {
        {SPAN_INIT("\""), SPAN_INIT("\"")},
        {SPAN_INIT("'"), SPAN_INIT("'")},
        {SPAN_INIT("\u201C"), SPAN_INIT("\u201D")}, /* as word processors curl them */
        {SPAN_INIT("\u2018"), SPAN_INIT("\u2019")},
    };
    for (size_t i = 0; i < COUNT_OF(pairs); i++) {
        if (span_skip(text, pairs[i][0]))
            return pairs[i][1];
    }
    return SPAN_ABSENT;
}

/* Puts `text` in `reader->value` without its quotes or its comment. A quote or a comment begins
 * only where a word does, so `it's` and `a#b` are plain text. */
static void unquote(struct reader *reader, struct span text)
{
    struct buffer *value = &reader->value;
    size_t kept = 0; /* the length without trailing blanks */
    bool word_start = true;
    bool comment_may_start = true;
    value->length = 0;
    while (text.length > 0 && !(comment_may_start && is_comment_mark(text.data[0]))) {
        struct span closing = word_start ? skip_opening_quote(&text) : SPAN_ABSENT;
        if (closing.data) {
            const char *end = memmem(text.data, text.length, closing.data, closing.length);
            if (!end)
                refuse(reader, "a quote is opened and never closed");
            struct span quoted = end ? span_between(text.data, end) : text;
            buffer_append(value, quoted);
            text = span_after(text, quoted.length + (end ? closing.length : 0));
            kept = value->length;
            word_start = false;
            comment_may_start = true;
            continue;
        }
        char c = text.data[0];
        text = span_after(text, 1);
        buffer_append_char(value, c);
        comment_may_start = ascii_is_blank(c);
        word_start = ascii_is_blank(c) || c == ',';
        kept = ascii_is_blank(c) ? kept : value->length;
    }
    value->length = kept;
}

/* A header field's value has quotes and semicolons of its own, so it is either quoted whole or
 * taken as it stands. In the second case anything that looks like a comment is ambiguous, and is
 * refused. */
static void read_field_value(struct reader *reader, struct span text)
{
    struct span rest = text;
    struct span closing = skip_opening_quote(&rest);
    const char *end =
        closing.data ? memmem(rest.data, rest.length, closing.data, closing.length) : NULL;
    if (end && is_blank_or_comment(span_between(end + closing.length, text.data + text.length)))
        text = span_between(rest.data, end);
    else if (span_matches_glob(text, SPAN("* ;*")) || span_matches_glob(text, SPAN("* #*")) ||
             span_matches_glob(text, SPAN("*\t;*")) || span_matches_glob(text, SPAN("*\t#*")))
        refuse(reader, "a \";\" or \"#\" after a space could be a comment or part of the field; "
                       "put the whole value in quotes");
    reader->value.length = 0;
    buffer_append(&reader->value, text);
}

/* What stands between the brackets. A pattern may hold a `]` of its own. */
static struct span heading_text(struct reader *reader, struct span after_bracket)
{
    for (size_t i = 0; i < after_bracket.length; i++) {
        if (after_bracket.data[i] == ']' && is_blank_or_comment(span_after(after_bracket, i + 1)))
            return span_first(after_bracket, i);
    }
    struct span text = span_cut(&after_bracket, ']');
    if (after_bracket.data)
        refuse(reader, "only a comment may follow a section's \"]\", not %s",
               quote(reader, span_trim(after_bracket)));
    else
        refuse(reader, "the section's closing \"]\" is missing");
    return text;
}

static void read_heading(struct reader *reader, struct span after_bracket)
{
    unquote(reader, heading_text(reader, after_bracket));
    struct span rest = buffer_span(&reader->value);
    struct span kind = span_take_word(&rest);
    struct span name = span_take_word(&rest);
    reader->section =
        document_add_section(reader->document, kind, name, span_trim(rest), reader->source);
    reader->seen_heading = true;
}

static void read_entry(struct reader *reader, struct span line)
{
    struct span key, text;
    int error = key_value_split(line, &key, &text);
    if (error == EINVAL)
        refuse(reader, "expected \"key = value\", a [section] or a comment, not %s",
               quote(reader, line));
    reader->errors->pool.failed |= error == ENOMEM;
    if (error != 0)
        return;
    const struct setting *setting = grammar_find_setting(reader->grammar, key, ANY_SCOPE);
    if (setting && setting_is_family(setting))
        read_field_value(reader, text);
    else
        unquote(reader, text);
    struct span value = buffer_span(&reader->value);
    if (!text_is_utf8(value))
        refuse(reader, "%s is not UTF-8; save the file as UTF-8",
               is_secret_key(reader, key) ? "the value" : errors_quote(reader->errors, value));
    if (!reader->seen_heading)
        refuse(reader, "%s comes before any section, such as [server] or [site NAME]",
               quote(reader, key));
    document_add_entry(reader->document, reader->section, key, value, reader->source);
}

/* Copies a line to `reader->line`. No-break spaces, which come with text pasted from a web page,
 * become plain ones. Control bytes are reported and left out, so that the rest is still checked. */
static void clean_line(struct reader *reader, struct span line)
{
    bool reported = false;
    reader->line.length = 0;
    for (struct span rest = line; rest.length > 0;) {
        unsigned char byte = rest.data[0];
        if (span_skip(&rest, SPAN("\u00A0")) || span_skip(&rest, SPAN("\u202F")))
            byte = ' ';
        else
            rest = span_after(rest, 1);

        if ((byte >= ' ' && byte != 0x7F) || byte == '\t') {
            buffer_append_char(&reader->line, (char)byte);
        } else if (!reported) {
            refuse(reader, "a %s byte (0x%02X) in column %zu", byte ? "control" : "NUL", byte,
                   line.length - rest.length);
            reported = true;
        }
    }
}

static void read_line(struct reader *reader, struct span raw)
{
    clean_line(reader, raw);
    struct span line = span_trim(buffer_span(&reader->line));
    if (reader->line.failed || is_blank_or_comment(line))
        return;
    if (span_skip(&line, SPAN("[")))
        read_heading(reader, line);
    else if (!awaits_secret(reader)) /* whose empty value is already an error */
        read_entry(reader, line);
}

void ini_read_file(const char *path, const struct grammar *grammar, struct document *document,
                   struct config_errors *errors)
{
    document->path = path;
    const char *slash = strrchr(path, '/');
    if (slash)
        document->directory = memory_pool_copy(&document->pool, span_between(path, slash + 1));

    struct reader reader = {
        .grammar = grammar, .document = document, .errors = errors, .source = {path, 0}};
    struct buffer text = {0};
    if (text_file_read(path, &text, errors)) {
        for (struct span rest = buffer_span(&text); rest.data;) {
            reader.source.line++;
            read_line(&reader, text_next_line(&rest));
        }
    }
    errors->pool.failed |= reader.line.failed || reader.value.failed;
    buffer_free(&reader.line);
    buffer_free(&reader.value);
    buffer_free(&text);
}
