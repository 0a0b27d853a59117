#include "rules/tags.h"

static bool separates(char c)
{
    return ascii_is_blank(c) || c == ',';
}

bool tag_take(struct span *list, struct span *tag)
{
    while (list->length > 0 && separates(list->data[0]))
        *list = span_after(*list, 1);
    size_t length = 0;
    while (length < list->length && !separates(list->data[length]))
        length++;
    *tag = span_first(*list, length);
    *list = span_after(*list, length);
    return length > 0;
}

bool tags_next(struct tag_cursor *cursor, struct span *tag)
{
    for (struct field field; !tag_take(&cursor->tags, tag);) {
        if (!field_next(&cursor->text, &field))
            return false;
        if (TAG_FIELDS & FIELD_ID_BIT(field.id))
            cursor->tags = field.value;
    }
    return true;
}
