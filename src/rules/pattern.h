/* Translates the few regular expressions that purging tools send into what they stand for: a URL, a
 * prefix or some tags. Other expressions are unsupported. A bare `.` is literal, because the tools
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

/* Appends the literal part of an expression over targets, such as `^/img/.*` or `/a\.css$`. */
enum pattern_kind pattern_read_target(struct span pattern, struct buffer *literal);

/* Whether the expression is `.*`, or another way to match anything. */
bool pattern_matches_all(struct span pattern);

/* Reads an expression over tags, such as `a|b` or `((^|,)a(,|$))|((^|,)b(,|$))`, and appends the
 * tags, each followed by a space. Returns false unless it is just a list of alternatives. */
bool pattern_read_tags(struct span pattern, struct buffer *tags);
