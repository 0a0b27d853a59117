#include "http/repair.h"

/* Whether the text contains `word`, ignoring everything that is not a letter. */
static bool mentions(struct span text, const char *word)
{
    for (size_t start = 0; start < text.length; start++) {
        if (ascii_lower(text.data[start]) != word[0])
            continue;
        const char *rest = word;
        for (size_t i = start; *rest && i < text.length; i++) {
            if (ascii_lower(text.data[i]) == *rest)
                rest++;
            else if (ascii_is_letter(text.data[i]))
                break;
        }
        if (!*rest)
            return true;
    }
    return false;
}

static bool mentions_framing(struct span text)
{
    return mentions(text, "contentlength") || mentions(text, "transferencoding");
}

static bool is_not_letter(char byte)
{
    return !ascii_is_letter(byte);
}

bool field_may_concern_caching(struct span name, struct span value)
{
    static const char *const words[] = {
        "cache",   "cookie",   "vary",         "expires",         "pragma",
        "private", "nostore",  "surrogate",    "edgecontrol",     "maxage",
        "tags",    "modified", "contentrange", "contentencoding",
    };
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (mentions(name, words[i]) || mentions(value, words[i]))
            return true;
    }
    span_take_while(&name, is_not_letter);
    while (name.length > 0 && is_not_letter(name.data[name.length - 1]))
        name.length--;
    const field_set caching_fields =
        FIELD_BIT(AGE) | FIELD_BIT(DATE) | FIELD_BIT(ETAG) | FIELD_BIT(XKEY) | FIELD_BIT(LOCATION);
    return caching_fields & FIELD_ID_BIT(field_identify(name));
}

static char *move_down(char *out, struct span text)
{
    memmove(out, text.data, text.length);
    return out + text.length;
}

static char *write_field(char *out, struct span name, struct span value)
{
    out = move_down(move_down(out, name), SPAN(":"));
    for (size_t i = 0; i < value.length; i++)
        *out++ = (char)(is_field_text((struct span){value.data + i, 1}) ? value.data[i] : ' ');
    return move_down(out, SPAN("\r\n"));
}

/* Some parsers end a line at a bare CR, so a framing field may hide behind one. */
static bool hides_framing(struct span line)
{
    span_cut(&line, '\r');
    return line.data && mentions_framing(line);
}

bool fields_repair(struct span *text, char *storage, bool *unsafe_to_store)
{
    char *out = storage;
    for (struct span rest = *text; rest.length > 0;) {
        struct span line = span_cut(&rest, '\n');
        line.length--; /* the CR */
        struct span value = line;
        struct span written_name = span_cut(&value, ':');
        struct span name = written_name;
        while (name.length > 0 && ascii_is_blank(name.data[name.length - 1]))
            name.length--;
        bool named = value.data && is_token(name);
        bool garbled = !named || !is_field_text(value);
        if ((garbled || name.length < written_name.length) &&
            (mentions_framing(name) || hides_framing(line) || line.data[0] == '\r'))
            return false;
        /* A line with no colon may be the rest of any field. */
        *unsafe_to_store |= garbled && (!value.data || span_contains(line, '\r') ||
                                        field_may_concern_caching(name, value));
        if (named)
            out = write_field(out, name, value);
    }
    *text = span_between(storage, out);
    return true;
}

static bool lengths_agree(const struct fields *fields)
{
    struct field_cursor cursor = fields_open(fields, FIELD_CONTENT_LENGTH);
    uint64_t first = 0;
    size_t count = 0;
    for (struct span list; cursor_next_value(&cursor, &list);) {
        while (list.data) {
            uint64_t length;
            if (!span_to_number(span_trim(span_cut(&list, ',')), &length) ||
                (count++ > 0 && length != first))
                return false;
            first = length;
        }
    }
    return count > 1;
}

bool fields_merge_lengths(struct fields *fields, char *storage)
{
    if (!lengths_agree(fields))
        return false;
    char *out = storage;
    bool written = false;
    struct span rest = fields->text;
    for (struct field field; field_next(&rest, &field);) {
        if (field.id != FIELD_CONTENT_LENGTH) {
            out = move_down(out, field.line);
        } else if (!written) {
            struct span number = span_trim(span_cut(&field.value, ','));
            out = move_down(out, span_between(field.line.data, number.data + number.length));
            out = move_down(out, SPAN("\r\n"));
            written = true;
        }
    }
    fields->text = span_between(storage, out);
    return true;
}

void fields_drop_framing(struct fields *fields, char *storage)
{
    char *out = storage;
    struct span rest = fields->text;
    for (struct field field; field_next(&rest, &field);) {
        if (field.id != FIELD_CONTENT_LENGTH && field.id != FIELD_TRANSFER_ENCODING)
            out = move_down(out, field.line);
    }
    fields->text = span_between(storage, out);
}
