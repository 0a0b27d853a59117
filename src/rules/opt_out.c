#include "rules/opt_out.h"

static bool is_word_byte(char c)
{
    return ascii_is_alphanumeric(c) || c == '-' || c == '=';
}

static bool is_separator(char c)
{
    return !is_word_byte(c);
}

/* These fields have many grammars and are often misspelt, so any punctuation separates. */
static bool has_word(struct span value, struct span words)
{
    while (span_take_while(&value, is_separator), value.length > 0) {
        struct span found = span_take_while(&value, is_word_byte);
        for (struct span rest = words; rest.data;) {
            if (span_equal_nocase(found, span_cut(&rest, ' ')))
                return true;
        }
    }
    return false;
}

#define NO_STORE_WORDS "no-store no-cache private max-age=0 s-maxage=0"

static const struct {
    struct span name;
    struct span words; /* the value must have one of these, if there are any */
    enum opt_out opt_out;
} opt_out_fields[] = {
#define OPT_OUT(name, words, what)                           \
    {                                                        \
        SPAN_INIT(name), SPAN_INIT(words), OPT_OUT_OF_##what \
    }
    OPT_OUT("Surrogate-Control", NO_STORE_WORDS, STORING),
    OPT_OUT("Edge-Control", NO_STORE_WORDS " bypass-cache cache-maxage=0 cache-maxage=0s", STORING),
    OPT_OUT("X-Accel-Expires", "0 off", STORING),
    OPT_OUT("X-LiteSpeed-Cache-Control", NO_STORE_WORDS, STORING),
    OPT_OUT("X-Reverse-Proxy-TTL", "0", STORING),
    OPT_OUT("sw-dynamic-cache-bypass", "1", STORING),

    /* These are addressed to one CDN (RFC 9213), or mean less than no-store. */
    OPT_OUT("Akamai-Cache-Control", NO_STORE_WORDS, HEURISTICS),
    OPT_OUT("Cloudflare-CDN-Cache-Control", NO_STORE_WORDS, HEURISTICS),
    OPT_OUT("Netlify-CDN-Cache-Control", NO_STORE_WORDS, HEURISTICS),
    OPT_OUT("Vercel-CDN-Cache-Control", NO_STORE_WORDS, HEURISTICS),
    OPT_OUT("Pragma", "no-cache nocache no-store private", HEURISTICS),
    OPT_OUT("X-Accel-Buffering", "no", HEURISTICS),
    OPT_OUT("X-Cacheable", "no", HEURISTICS),
    OPT_OUT("Authentication-Info", "", HEURISTICS),
    OPT_OUT("Clear-Site-Data", "", HEURISTICS),
    OPT_OUT("icy-name", "", HEURISTICS), /* a radio stream */
    OPT_OUT("icy-metaint", "", HEURISTICS),
#undef OPT_OUT
};

/* In a Cache-Control or CDN-Cache-Control with no lifetime, these words rule out a heuristic one,
 * even if they are misspelt or the other field takes precedence. */
#define NO_HEURISTIC_WORDS \
    NO_STORE_WORDS " must-revalidate proxy-revalidate no nocache nostore none maxage=0"

static bool type_is_among(const struct fields *response, struct span types)
{
    struct span value = fields_get(response, FIELD_CONTENT_TYPE);
    struct span type = span_trim(span_cut(&value, ';'));
    while (types.data) {
        if (span_equal_nocase(type, span_cut(&types, ' ')))
            return true;
    }
    return false;
}

bool response_is_endless(const struct fields *response)
{
    return type_is_among(response, SPAN("text/event-stream multipart/x-mixed-replace"));
}

/* Ordinary files have these types too, but usually come with a length. */
static bool may_be_endless(const struct response *response)
{
    return response->length == LENGTH_UNKNOWN &&
           type_is_among(&response->fields,
                         SPAN("application/x-ndjson application/ndjson application/jsonl "
                              "application/json-seq application/stream+json multipart/mixed"));
}

static enum opt_out opt_out_of_field(const struct field *field, bool has_lifetime)
{
    if (field->id == FIELD_CACHE_CONTROL || field->id == FIELD_CDN_CACHE_CONTROL)
        return !has_lifetime && has_word(field->value, SPAN(NO_HEURISTIC_WORDS))
                   ? OPT_OUT_OF_HEURISTICS
                   : OPT_OUT_NONE;
    for (size_t i = 0; i < COUNT_OF(opt_out_fields); i++) {
        if (span_equal_nocase(field->name, opt_out_fields[i].name) &&
            (opt_out_fields[i].words.length == 0 ||
             has_word(field->value, opt_out_fields[i].words)))
            return opt_out_fields[i].opt_out;
    }
    return OPT_OUT_NONE;
}

enum opt_out opt_out_read(const struct response *response, bool has_lifetime)
{
    enum opt_out strongest = may_be_endless(response) ? OPT_OUT_OF_HEURISTICS : OPT_OUT_NONE;
    struct span rest = response->fields.text;
    for (struct field field; field_next(&rest, &field);) {
        enum opt_out opt_out = opt_out_of_field(&field, has_lifetime);
        strongest = MAX(strongest, opt_out);
    }
    return strongest;
}
