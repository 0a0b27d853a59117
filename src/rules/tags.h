/* A response's tags, for purging: from the fields that CDNs and CMSs use for them. */
#pragma once

#include "http/fields.h"

struct tag_cursor {
    struct span text; /* field lines */
    struct span tags; /* the rest of the current line */
};

#define TAG_FIELDS                                                                               \
    (FIELD_BIT(SURROGATE_KEY) | FIELD_BIT(CACHE_TAG) | FIELD_BIT(XKEY) | FIELD_BIT(CACHE_TAGS) | \
     FIELD_BIT(PURGE_CACHE_TAGS) | FIELD_BIT(X_CACHE_TAGS) | FIELD_BIT(X_MAGENTO_TAGS))

static inline struct tag_cursor tags_open(const struct fields *fields)
{
    return (struct tag_cursor){.text = fields->text};
}

static inline bool tags_next(struct tag_cursor *cursor, struct span *tag)
{
    for (struct field field; (*tag = span_take_item(&cursor->tags)).length == 0;) {
        if (!field_next(&cursor->text, &field))
            return false;
        if (TAG_FIELDS & FIELD_ID_BIT(field.id))
            cursor->tags = field.value;
    }
    return true;
}
