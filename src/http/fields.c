#include "http/fields.h"

_Static_assert(FIELD_ID_COUNT <= 64, "a field_set has 64 bits");

static const struct span names[FIELD_ID_COUNT] = {
#define X(id, name) [FIELD_##id] = SPAN_INIT(name),
    KNOWN_FIELDS(X)
#undef X
};

/* An open-addressed table from name to id; FIELD_OTHER marks a free slot. */
static uint8_t slots[256];

static uint8_t first_slot(struct span name)
{
    return (uint8_t)(name.length * 29 + (name.data[0] & 31U) * 7 +
                     (name.data[name.length - 1] & 31U));
}

__attribute__((constructor)) static void fill_slots(void)
{
    for (int id = FIELD_OTHER + 1; id < FIELD_ID_COUNT; id++) {
        uint8_t slot = first_slot(names[id]);
        while (slots[slot] != FIELD_OTHER)
            slot++;
        slots[slot] = (uint8_t)id;
    }
}

/* Most senders use the usual letter case, so the faster exact comparison comes first. */
static bool same_name(struct span a, struct span b)
{
    return span_equal(a, b) || span_equal_nocase(a, b);
}

enum field_id field_identify(struct span name)
{
    if (name.length == 0)
        return FIELD_OTHER;
    uint8_t slot = first_slot(name);
    while (slots[slot] != FIELD_OTHER && !same_name(name, names[slots[slot]]))
        slot++;
    return slots[slot];
}

struct span field_name(enum field_id id)
{
    return names[id];
}

void field_name_fold(struct buffer *out, struct span name)
{
    for (size_t i = 0; i < name.length; i++) {
        char byte = name.data[i];
        buffer_append_char(out, (char)(ascii_is_alphanumeric(byte) ? ascii_lower(byte) : '-'));
    }
}

/* Takes a line off `*text` and returns it without its CRLF. */
static struct span take_line(struct span *text)
{
    struct span line = span_cut(text, '\n');
    return span_first(line, line.length - 1);
}

bool field_next(struct span *text, struct field *field)
{
    if (text->length == 0)
        return false;
    struct span line = take_line(text);
    field->line = span_first(line, line.length + 2);
    field->name = span_cut(&line, ':');
    field->value = span_trim(line);
    field->id = field_identify(field->name);
    return true;
}

struct field_cursor fields_open(const struct fields *fields, enum field_id id)
{
    bool absent = fields->absent & FIELD_ID_BIT(id);
    return (struct field_cursor){.name = names[id], .text = absent ? SPAN_ABSENT : fields->text};
}

struct field_cursor fields_open_named(const struct fields *fields, struct span name)
{
    return (struct field_cursor){.name = name, .text = fields->text};
}

/* Not inlined, so that the caller need save no registers for a field that is known to be absent. */
__attribute__((noinline)) static bool find_value(struct field_cursor *cursor, struct span *value)
{
    size_t colon = cursor->name.length;
    while (cursor->text.length > 0) {
        struct span line = take_line(&cursor->text);
        if (line.length > colon && line.data[colon] == ':' &&
            same_name(span_first(line, colon), cursor->name)) {
            *value = span_trim(span_after(line, colon + 1));
            return true;
        }
    }
    return false;
}

bool cursor_next_value(struct field_cursor *cursor, struct span *value)
{
    return cursor->text.length > 0 && find_value(cursor, value);
}

bool cursor_next_member(struct field_cursor *cursor, struct span *member)
{
    while (!list_next(&cursor->members, member)) {
        if (!cursor_next_value(cursor, &cursor->members))
            return false;
    }
    return true;
}

struct span fields_get(const struct fields *fields, enum field_id id)
{
    struct field_cursor cursor = fields_open(fields, id);
    struct span value;
    return cursor_next_value(&cursor, &value) ? value : SPAN_ABSENT;
}

struct span fields_get_named(const struct fields *fields, struct span name)
{
    struct field_cursor cursor = fields_open_named(fields, name);
    struct span value;
    return cursor_next_value(&cursor, &value) ? value : SPAN_ABSENT;
}

bool fields_list_has(const struct fields *fields, enum field_id id, struct span member)
{
    struct field_cursor cursor = fields_open(fields, id);
    for (struct span found; cursor_next_member(&cursor, &found);) {
        if (span_equal_nocase(found, member))
            return true;
    }
    return false;
}

void fields_copy(struct buffer *out, struct span text, field_set except)
{
    for (struct field field; field_next(&text, &field);) {
        if (!(except & FIELD_ID_BIT(field.id)))
            buffer_append(out, field.line);
    }
}

void field_append(struct buffer *out, struct span name, struct span value)
{
    buffer_append(out, name);
    buffer_append(out, SPAN(": "));
    buffer_append(out, value);
    buffer_append(out, SPAN("\r\n"));
}

/* Returns the position of the quote that closes the string at `start`, or `start` if there is none:
 * an unclosed quote must not hide the members after it, such as `private`. */
static size_t skip_string(struct span list, size_t start)
{
    for (size_t i = start + 1; i < list.length; i++) {
        if (list.data[i] == '"')
            return i;
        if (list.data[i] == '\\')
            i++;
    }
    return start;
}

static size_t member_length(struct span list)
{
    size_t i = 0;
    for (; i < list.length && list.data[i] != ','; i++) {
        /* An escaped quote opens nothing, which also keeps the search for closing ones linear. */
        if (list.data[i] == '"' && (i == 0 || list.data[i - 1] != '\\'))
            i = skip_string(list, i);
    }
    return i;
}

bool list_next(struct span *list, struct span *member)
{
    while (list->length > 0) {
        size_t length = member_length(*list);
        *member = span_trim(span_first(*list, length));
        *list = span_after(*list, MIN(length + 1, list->length));
        if (member->length > 0)
            return true;
    }
    return false;
}
