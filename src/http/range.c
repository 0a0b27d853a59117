#include "http/range.h"

/* Returns false if the text is malformed. A range that lies outside the body comes out empty. */
static bool parse_range(struct span text, uint64_t total, struct range *range)
{
    struct span first_text = span_cut(&text, '-');
    uint64_t first;
    uint64_t last = UINT64_MAX;
    if (!text.data || (text.length > 0 && !span_to_number(text, &last)))
        return false;
    if (first_text.length == 0) {
        *range = (struct range){total - MIN(last, total), total};
        return text.length > 0;
    }
    if (!span_to_number(first_text, &first) || last < first)
        return false;
    *range = (struct range){MIN(first, total), last < total ? last + 1 : total};
    return true;
}

bool range_has_other_unit(const struct fields *request)
{
    struct span value = fields_get(request, FIELD_RANGE);
    return value.data && !span_skip_nocase(&value, SPAN("bytes="));
}

enum range_verdict ranges_parse(struct span value, uint64_t total, struct ranges *ranges)
{
    ranges->count = 0;
    if (!span_skip_nocase(&value, SPAN("bytes=")) || total == 0)
        return RANGE_IGNORED;
    size_t asked = 0;
    uint64_t bytes = 0;
    for (struct span text; list_next(&value, &text);) {
        struct range range;
        if (++asked > RANGE_COUNT_LIMIT || !parse_range(text, total, &range))
            return RANGE_IGNORED;
        /* Overlaps must not multiply a body (RFC 9110 section 17.15). */
        bytes += range.end - range.start;
        if (bytes > total)
            return RANGE_IGNORED;
        if (range.start < range.end)
            ranges->items[ranges->count++] = range;
    }
    if (asked == 0)
        return RANGE_IGNORED;
    return ranges->count > 0 ? RANGE_SATISFIABLE : RANGE_UNSATISFIABLE;
}
