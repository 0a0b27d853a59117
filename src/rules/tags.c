#include "rules/tags.h"

bool tags_next(struct tag_cursor *cursor, struct span *tag)
{
    for (struct field field; (*tag = span_take_item(&cursor->tags)).length == 0;) {
        if (!field_next(&cursor->text, &field))
            return false;
        if (TAG_FIELDS & FIELD_ID_BIT(field.id))
            cursor->tags = field.value;
    }
    return true;
}
