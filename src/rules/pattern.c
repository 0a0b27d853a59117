#include "rules/pattern.h"

#include "http/uri.h"

static bool has_text(struct span text, const char *wanted)
{
    return text.length > 0 && memmem(text.data, text.length, wanted, strlen(wanted));
}

bool pattern_take_wildcard(struct span *target)
{
    if (span_drop_nocase(target, SPAN("(.*)")) || span_drop_nocase(target, SPAN(".*")))
        return true;
    size_t length = target->length;
    while (span_drop_nocase(target, SPAN("*")))
        continue;
    return target->length < length;
}

/* Real names such as `A*_search` and `*NSYNC` have stars too, so what surrounds a star decides. */
static bool has_inner_wildcard(struct span path)
{
    for (size_t i = 1; i < path.length; i++) {
        bool begins_name = i + 1 < path.length && ascii_is_alphanumeric(path.data[i + 1]);
        if (path.data[i] == '*' && path.data[i - 1] == '/' && !begins_name)
            return true;
    }
    bool is_at_edge = has_text(path, ".*") || has_text(path, "*/");
    span_cut(&path, '*');
    return is_at_edge || span_contains(path, '.');
}

bool pattern_is_likely(struct span target)
{
    static const char *const globs[] = {"*\\.*", "*|/*", "*]+*", "*/.+*", "*(*|*)*", "*{*,*}*"};
    struct span path = target_path(target);
    for (size_t i = 0; i < COUNT_OF(globs); i++) {
        if (span_matches_glob(path, span_of(globs[i])))
            return true;
    }
    /* A `?` may belong to the expression and not start a query, as in `[a-z]*?`. */
    return has_inner_wildcard(path) || has_text(target, "]*?");
}

bool pattern_is_unescaped_path(struct span pattern)
{
    for (size_t i = 0; i < pattern.length; i++) {
        if (span_contains(SPAN("\\^$|?*[]{}"), pattern.data[i]))
            return false;
    }
    return !has_text(pattern, ".+");
}

static bool take_anything(struct span *pattern)
{
    return span_skip(pattern, SPAN(".*")) || span_skip(pattern, SPAN("(.*)"));
}

/* Moves one literal character that is not in `except` to `out`. */
static bool take_literal(struct span *pattern, struct span except, struct buffer *out)
{
    struct span rest = *pattern;
    if (take_anything(&rest))
        return false;
    bool escaped = span_skip(&rest, SPAN("\\"));
    if (rest.length == 0)
        return false;
    char c = rest.data[0];
    if (escaped ? ascii_is_alphanumeric(c)
                : span_contains(SPAN("^$|?*+()[]{}"), c) || span_contains(except, c))
        return false;
    buffer_append_char(out, c);
    *pattern = span_after(rest, 1);
    return true;
}

bool pattern_matches_all(struct span pattern)
{
    span_skip(&pattern, SPAN("^"));
    span_drop_nocase(&pattern, SPAN("$"));
    return take_anything(&pattern) && pattern.length == 0;
}

enum pattern_kind pattern_read_target(struct span pattern, struct buffer *literal)
{
    if (pattern_matches_all(pattern))
        pattern = SPAN("/");
    span_skip(&pattern, SPAN("^"));
    if (!span_skip(&pattern, SPAN("/")) && !span_skip(&pattern, SPAN("\\/")))
        return PATTERN_UNSUPPORTED;
    buffer_append_char(literal, '/');
    while (take_literal(&pattern, SPAN(""), literal))
        continue;
    bool open = take_anything(&pattern);
    bool anchored = span_skip(&pattern, SPAN("$"));
    if (pattern.length > 0)
        return PATTERN_UNSUPPORTED;
    return anchored && !open ? PATTERN_EXACT : PATTERN_PREFIX;
}

/* Takes off an anchor for the edge of a tag, or a parenthesis that groups whole tags. */
static bool take_edge(struct span *pattern)
{
    static const struct span edges[] = {
        SPAN_INIT("(^|,)"),   SPAN_INIT("(,|$)"), SPAN_INIT("(^|\\s)"),
        SPAN_INIT("(\\s|$)"), SPAN_INIT("\\b"),   SPAN_INIT("^"),
        SPAN_INIT("$"),       SPAN_INIT("("),     SPAN_INIT(")"),
    };
    for (size_t i = 0; i < COUNT_OF(edges); i++) {
        if (span_skip(pattern, edges[i]))
            return true;
    }
    return false;
}

bool pattern_read_tags(struct span pattern, struct buffer *tags)
{
    const struct span separators = SPAN("|, \t");
    bool separated = true;
    while (pattern.length > 0) {
        if (span_contains(separators, pattern.data[0])) {
            pattern = span_after(pattern, 1);
            separated = true;
        } else if (!take_edge(&pattern)) {
            /* Two pieces with no separator between them are one tag, as in `item_(1|2)`. */
            if (!separated || !take_literal(&pattern, separators, tags))
                return false;
            while (take_literal(&pattern, separators, tags))
                continue;
            buffer_append_char(tags, ' ');
            separated = false;
        }
    }
    return true;
}
