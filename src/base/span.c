#include "base/span.h"

#include "base/macros.h"

int span_compare_nocase(struct span a, struct span b)
{
    size_t common = MIN(a.length, b.length);
    for (size_t i = 0; i < common; i++) {
        int order = (unsigned char)ascii_lower(a.data[i]) - (unsigned char)ascii_lower(b.data[i]);
        if (order != 0)
            return order;
    }
    return (a.length > b.length) - (a.length < b.length);
}

bool span_skip_nocase(struct span *span, struct span prefix)
{
    if (span->length < prefix.length ||
        !span_equal_nocase(span_first(*span, prefix.length), prefix))
        return false;
    *span = span_after(*span, prefix.length);
    return true;
}

bool span_drop_nocase(struct span *span, struct span suffix)
{
    if (span->length < suffix.length ||
        !span_equal_nocase(span_after(*span, span->length - suffix.length), suffix))
        return false;
    span->length -= suffix.length;
    return true;
}

struct span span_unquote(struct span span)
{
    bool quoted = span.length >= 2 && span.data[0] == '"' && span.data[span.length - 1] == '"';
    return quoted ? (struct span){span.data + 1, span.length - 2} : span;
}

static bool is_in_word(char c)
{
    return !ascii_is_blank(c);
}

struct span span_take_word(struct span *rest)
{
    span_take_while(rest, ascii_is_blank);
    return span_take_while(rest, is_in_word);
}

static bool is_between_items(char c)
{
    return c == ',' || ascii_is_blank(c);
}

static bool is_in_item(char c)
{
    return !is_between_items(c);
}

struct span span_take_item(struct span *rest)
{
    span_take_while(rest, is_between_items);
    return span_take_while(rest, is_in_item);
}

bool span_to_number(struct span span, uint64_t *number)
{
    if (span.length == 0)
        return false;
    uint64_t value = 0;
    for (size_t i = 0; i < span.length; i++) {
        if (!ascii_is_digit(span.data[i]))
            return false;
        if (__builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, span.data[i] - '0', &value))
            value = UINT64_MAX;
    }
    *number = value;
    return true;
}

bool span_matches_glob(struct span text, struct span pattern)
{
    if (!span_skip(&text, span_cut(&pattern, '*')))
        return false;
    if (!pattern.data)
        return text.length == 0;

    /* A piece between two stars is best matched as early as it can be. */
    struct span piece = span_cut(&pattern, '*');
    for (; pattern.data; piece = span_cut(&pattern, '*')) {
        if (piece.length == 0)
            continue;
        const char *found =
            text.length > 0 ? memmem(text.data, text.length, piece.data, piece.length) : NULL;
        if (!found)
            return false;
        text = span_between(found + piece.length, text.data + text.length);
    }
    return text.length >= piece.length &&
           span_equal(span_after(text, text.length - piece.length), piece);
}
