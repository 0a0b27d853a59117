#include "rules/cookies.h"

/* Takes the next cookie off a line's value. */
static bool next_cookie(struct span *rest, struct span *cookie)
{
    while (rest->data) {
        *cookie = span_trim(span_cut(rest, ';'));
        if (cookie->length > 0)
            return true;
    }
    return false;
}

static bool matches(struct span cookie, const struct string_list *globs)
{
    return span_matches_any(span_trim(span_cut(&cookie, '=')), globs);
}

bool cookies_match(const struct fields *request, const struct string_list *globs)
{
    struct field_cursor cursor = fields_open(request, FIELD_COOKIE);
    for (struct span value; cursor_next_value(&cursor, &value);) {
        for (struct span cookie; next_cookie(&value, &cookie);) {
            if (!globs || matches(cookie, globs))
                return true;
        }
    }
    return false;
}

static void append_remaining(struct buffer *out, struct field field,
                             const struct string_list *globs)
{
    bool any = false;
    for (struct span cookie; next_cookie(&field.value, &cookie);) {
        if (matches(cookie, globs))
            continue;
        buffer_append(out, any ? SPAN("") : field.name);
        buffer_append(out, any ? SPAN("; ") : SPAN(": "));
        buffer_append(out, cookie);
        any = true;
    }
    if (any)
        buffer_append(out, SPAN("\r\n"));
}

void cookies_remove(struct buffer *out, const struct fields *request,
                    const struct string_list *globs)
{
    struct span rest = request->text;
    for (struct field field; field_next(&rest, &field);) {
        if (field.id == FIELD_COOKIE)
            append_remaining(out, field, globs);
        else
            buffer_append(out, field.line);
    }
}
