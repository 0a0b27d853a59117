#include "http/syntax.h"

#include "http/name_set.h"

static bool token_bytes[256];

__attribute__((constructor)) static void list_token_bytes(void)
{
    for (int c = '!'; c <= '~'; c++)
        token_bytes[c] = !strchr("\"(),/:;<=>?@[\\]{}", c);
}

size_t token_length(struct span text)
{
    size_t length = 0;
    while (length < text.length && token_bytes[(unsigned char)text.data[length]])
        length++;
    return length;
}

bool word_is_among(struct span word, const char *words)
{
    for (struct span rest = span_of(words); rest.data;) {
        if (span_equal_nocase(word, span_cut(&rest, ' ')))
            return true;
    }
    return false;
}

static bool has_control_byte(struct span text)
{
    for (size_t i = 0; i < text.length; i++) {
        unsigned char byte = text.data[i];
        if ((byte < ' ' && byte != '\t') || byte == 0x7f)
            return true;
    }
    return false;
}

bool is_field_text(struct span text)
{
    /* Most of a request is field values, so test eight bytes at a time. Subtracting 0x20 from each
     * and adding 1 to each leaves every top bit clear only if all are from 0x20 to 0x7e. */
    const uint64_t ones = UINT64_C(0x0101010101010101);
    for (uint64_t word; text.length >= sizeof word; text = span_after(text, sizeof word)) {
        memcpy(&word, text.data, sizeof word);
        bool plain = (((word - 0x20 * ones) | (word + ones) | word) & (0x80 * ones)) == 0;
        if (!plain && has_control_byte(span_first(text, sizeof word)))
            return false;
    }
    return !has_control_byte(text);
}

bool take_version(struct span *text, int *major, int *minor)
{
    if (!span_skip(text, SPAN("HTTP/")) || text->length < 3 || !ascii_is_digit(text->data[0]) ||
        text->data[1] != '.' || !ascii_is_digit(text->data[2]))
        return false;
    *major = text->data[0] - '0';
    *minor = text->data[2] - '0';
    *text = span_after(*text, 3);
    return true;
}

const struct local_response *fields_check(struct span text, struct fields *fields)
{
    field_set present = 0;
    for (struct span rest = text; rest.length > 0;) {
        struct span line = span_cut(&rest, '\n');
        if (!rest.data || line.length == 0 || line.data[--line.length] != '\r')
            return BAD_REQUEST("A line ends in a bare LF.");
        size_t colon = token_length(line);
        if (colon < line.length && ascii_is_blank(line.data[colon]))
            return colon == 0 ? BAD_REQUEST("A field is folded over two lines.")
                              : BAD_REQUEST("A field has a space before its colon.");
        if (colon == 0 || colon == line.length || line.data[colon] != ':')
            return BAD_REQUEST("A field's name is not a token followed by a colon.");
        if (!is_field_text(span_after(line, colon)))
            return BAD_REQUEST("A field's value has a bare CR or another control character.");
        present |= FIELD_ID_BIT(field_identify(span_first(line, colon)));
    }
    *fields = (struct fields){.text = text, .absent = ~present};
    return NULL;
}

bool connection_option_is_usual(struct span option)
{
    return span_equal_nocase(option, SPAN("keep-alive")) ||
           span_equal_nocase(option, SPAN("close"));
}

bool fields_drop_connection_options(struct fields *fields, char *storage)
{
    struct name_set options = {0};
    struct field_cursor cursor = fields_open(fields, FIELD_CONNECTION);
    for (struct span option; cursor_next_member(&cursor, &option);) {
        if (!connection_option_is_usual(option))
            name_set_add(&options, option);
    }
    if (options.names.length == 0)
        return !options.names.failed;

    /* Parsing needs these fields, and they are never passed on as they came. */
    const field_set needed = HOP_BY_HOP_FIELDS | FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(HOST);
    struct buffer kept = {0}; /* a copy, since the options point into the fields */
    struct span rest = fields->text;
    for (struct field field; field_next(&rest, &field);) {
        if (needed & FIELD_ID_BIT(field.id) || !name_set_has(&options, field.name))
            buffer_append(&kept, field.line);
    }
    bool complete = !kept.failed && !options.names.failed;
    if (complete) {
        memcpy(storage, buffer_span(&kept).data, kept.length);
        fields->text.length = kept.length;
    }
    name_set_free(&options);
    buffer_free(&kept);
    return complete;
}

static enum framing_kind framing_by_coding(const struct fields *fields)
{
    struct field_cursor cursor = fields_open(fields, FIELD_TRANSFER_ENCODING);
    size_t count = 0;
    bool chunked = false;
    for (struct span coding; cursor_next_member(&cursor, &coding); count++) {
        if (chunked)
            return FRAMING_AMBIGUOUS;
        chunked = span_equal_nocase(coding, SPAN("chunked"));
    }
    if (!chunked)
        return FRAMING_UNCHUNKED;
    return count == 1 ? FRAMING_CHUNKED : FRAMING_OTHER_CODING;
}

enum framing_kind fields_framing(const struct fields *fields, int64_t *length)
{
    *length = LENGTH_UNKNOWN;
    struct field_cursor cursor = fields_open(fields, FIELD_CONTENT_LENGTH);
    struct span value;
    bool sized = cursor_next_value(&cursor, &value);
    if (fields_have(fields, FIELD_TRANSFER_ENCODING))
        return sized ? FRAMING_AMBIGUOUS : framing_by_coding(fields);
    if (!sized)
        return FRAMING_NONE;

    uint64_t number;
    if (!span_to_number(value, &number) || number > INT64_MAX / 2 ||
        cursor_next_value(&cursor, &value))
        return FRAMING_AMBIGUOUS;
    *length = (int64_t)number;
    return FRAMING_LENGTH;
}
