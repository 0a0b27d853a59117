/* A borrowed run of bytes, not NUL-terminated. Only ASCII letters have case, in any locale. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

struct span {
    const char *data; /* NULL for a value that is absent, as opposed to empty */
    size_t length;
};

#define SPAN_INIT(literal)              \
    {                                   \
        "" literal, sizeof(literal) - 1 \
    }
#define SPAN(literal) ((struct span)SPAN_INIT(literal))
#define SPAN_ABSENT ((struct span){NULL, 0})
/* The bytes of a variable, as they lie in memory. */
#define BYTES_OF(variable) ((struct span){(const char *)&(variable), sizeof(variable)})

/* The arguments for printf's "%.*s". */
#define SPAN_ARGS(span) (int)(span).length, (span).data

static inline char ascii_lower(char c)
{
    return (char)(c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c);
}

static inline bool ascii_is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static inline bool ascii_is_letter(char c)
{
    return ascii_lower(c) >= 'a' && ascii_lower(c) <= 'z';
}

static inline bool ascii_is_alphanumeric(char c)
{
    return ascii_is_letter(c) || ascii_is_digit(c);
}

/* Neither a space nor a control character. */
static inline bool ascii_is_visible(char c)
{
    return c > ' ' && c <= '~';
}

/* A hexadecimal digit's value, or -1. */
static inline int ascii_hex_value(char c)
{
    c = ascii_lower(c);
    if (c >= 'a' && c <= 'f')
        return c - 'a' + 10;
    return ascii_is_digit(c) ? c - '0' : -1;
}

static inline bool ascii_is_blank(char c)
{
    return c == ' ' || c == '\t';
}

static inline struct span span_of(const char *string)
{
    return (struct span){string, strlen(string)};
}

static inline struct span span_between(const char *start, const char *end)
{
    return (struct span){start, (size_t)(end - start)};
}

static inline struct span span_first(struct span span, size_t count)
{
    return (struct span){span.data, count};
}

static inline struct span span_after(struct span span, size_t count)
{
    return count ? (struct span){span.data + count, span.length - count} : span;
}

static inline bool span_equal(struct span a, struct span b)
{
    /* An empty span may have no data. The static analyzer needs both lengths tested. */
    return a.length == b.length &&
           (a.length == 0 || b.length == 0 || memcmp(a.data, b.data, a.length) == 0);
}

static inline bool span_contains(struct span span, char byte)
{
    return span.length > 0 && memchr(span.data, byte, span.length);
}

/* Takes the bytes that are `wanted` off the start of `*rest`. */
static inline struct span span_take_while(struct span *rest, bool (*wanted)(char))
{
    struct span taken = span_first(*rest, 0);
    while (taken.length < rest->length && wanted(taken.data[taken.length]))
        taken.length++;
    *rest = span_after(*rest, taken.length);
    return taken;
}

static inline bool span_is_all(struct span span, bool (*wanted)(char))
{
    span_take_while(&span, wanted);
    return span.length == 0;
}

/* Orders like strcasecmp. */
int span_compare_nocase(struct span a, struct span b);

static inline bool span_equal_nocase(struct span a, struct span b)
{
    return a.length == b.length && span_compare_nocase(a, b) == 0;
}

/* If `*span` starts with `prefix`, steps over it. */
static inline bool span_skip(struct span *span, struct span prefix)
{
    if (span->length < prefix.length || !span_equal(span_first(*span, prefix.length), prefix))
        return false;
    *span = span_after(*span, prefix.length);
    return true;
}

bool span_skip_nocase(struct span *span, struct span prefix);

/* If `*span` ends with `suffix`, takes it off. */
bool span_drop_nocase(struct span *span, struct span suffix);

/* Without the spaces and tabs at either end. */
static inline struct span span_trim(struct span span)
{
    while (span.length > 0 && ascii_is_blank(span.data[0]))
        span = span_after(span, 1);
    while (span.length > 0 && ascii_is_blank(span.data[span.length - 1]))
        span.length--;
    return span;
}

/* Without the double quotes at its ends, if it has both. */
struct span span_unquote(struct span span);

/* Blanks separate words, and blanks or commas separate items. Each is empty after the last. */
struct span span_take_word(struct span *rest);
struct span span_take_item(struct span *rest);

/* Returns what precedes the first `delimiter` and leaves what follows it in `*rest`.
 * With no delimiter, returns everything and leaves `*rest` absent. */
static inline struct span span_cut(struct span *rest, char delimiter)
{
    struct span whole = *rest;
    const char *found = whole.length > 0 ? memchr(whole.data, delimiter, whole.length) : NULL;
    if (!found) {
        *rest = SPAN_ABSENT;
        return whole;
    }
    *rest = span_between(found + 1, whole.data + whole.length);
    return span_between(whole.data, found);
}

/* Reads one or more decimal digits and nothing else. A value too large becomes UINT64_MAX. */
bool span_to_number(struct span span, uint64_t *number);

/* Whether `text` matches `pattern`, in which `*` stands for any run of bytes. */
bool span_matches_glob(struct span text, struct span pattern);
