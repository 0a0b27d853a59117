/* The few regular expressions that purging tools send, read as what they stand for: a URL, a prefix
 * or some tags. There is no engine for the rest. A bare `.` stands for itself, because the tools
 * put paths and tags into their expressions without escaping them. */
#pragma once

#include "base/buffer.h"

enum pattern_kind {
    PATTERN_UNSUPPORTED,
    PATTERN_EXACT,
    PATTERN_PREFIX,
};

/* Takes a final `*`, `.*` or `(.*)` off a target, and returns whether it had one. */
bool pattern_take_wildcard(struct span *target);

/* Whether a target that is not marked as a pattern was more likely meant as one than as a URL. */
bool pattern_is_likely(struct span target);

/* Whether an expression's only operators are `+` and parentheses, which are common in paths. */
bool pattern_is_unescaped_path(struct span pattern);

/* An expression over targets, such as `^/img/.*` or `/a\.css$`. Appends its literal part. */
enum pattern_kind pattern_read_target(struct span pattern, struct buffer *literal);

/* Whether the expression is `.*`, or another way to match anything. */
bool pattern_matches_all(struct span pattern);

/* An expression over tags, such as `a|b` or `((^|,)a(,|$))|((^|,)b(,|$))`. Appends the tags, each
 * followed by a space. False if it is anything more than such a choice. */
bool pattern_read_tags(struct span pattern, struct buffer *tags);
