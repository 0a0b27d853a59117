/* An operator's changes to the fields of requests or of responses. */
#pragma once

#include "base/string_list.h"
#include "http/fields.h"

struct header_rules {
    struct string_list remove; /* globs, in lower case */
    struct span set;           /* field lines, each in place of any with its name */
};

/* The fields that frame a message or concern one connection, which no rule may change. */
#define FRAMING_FIELDS (HOP_BY_HOP_FIELDS | FIELD_BIT(CONTENT_LENGTH))

/* Larder writes these request fields or acts on them itself, or needs them to detect loops. */
#define FIXED_REQUEST_FIELDS                                                 \
    (FRAMING_FIELDS | FIELD_BIT(HOST) | FIELD_BIT(EXPECT) | FIELD_BIT(VIA) | \
     FIELD_BIT(MAX_FORWARDS) | FIELD_BIT(FORWARDED) | FIELD_BIT(X_FORWARDED_FOR))

/* Without these the body's bytes would be misread. */
#define FIXED_RESPONSE_FIELDS \
    (FRAMING_FIELDS | FIELD_BIT(CONTENT_ENCODING) | FIELD_BIT(CONTENT_RANGE))

static inline bool header_rules_exist(const struct header_rules *rules)
{
    return rules->remove.count > 0 || rules->set.length > 0;
}

/* The value that the rules give the field, or absent. */
struct span header_rules_value(const struct header_rules *rules, struct span name);

/* Applying the rules takes two calls: the first appends the lines that they keep, and the second
 * those that they add. Neither touches the fields in `spared`. */
void header_rules_keep(const struct header_rules *rules, struct span lines, field_set spared,
                       struct buffer *out);
void header_rules_add(const struct header_rules *rules, field_set spared, struct buffer *out);
