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
static bool has_word(struct span value, const char *words)
{
    while (span_take_while(&value, is_separator), value.length > 0) {
        if (word_is_among(span_take_while(&value, is_word_byte), words))
            return true;
    }
    return false;
}

#define NO_STORE_WORDS "no-store no-cache private max-age=0 s-maxage=0"

static const struct {
    struct span name;
    const char *words; /* the value must have one of these, if there are any */
    enum opt_out opt_out;
} opt_out_fields[] = {
    {SPAN_INIT("Surrogate-Control"), NO_STORE_WORDS, OPT_OUT_OF_STORING},
    {SPAN_INIT("Edge-Control"), NO_STORE_WORDS " bypass-cache cache-maxage=0 cache-maxage=0s",
     OPT_OUT_OF_STORING},
    {SPAN_INIT("X-Accel-Expires"), "0 off", OPT_OUT_OF_STORING},
    {SPAN_INIT("X-LiteSpeed-Cache-Control"), NO_STORE_WORDS, OPT_OUT_OF_STORING},
    {SPAN_INIT("X-Reverse-Proxy-TTL"), "0", OPT_OUT_OF_STORING},
    {SPAN_INIT("sw-dynamic-cache-bypass"), "1", OPT_OUT_OF_STORING},

    /* These are addressed to one CDN (RFC 9213), or mean less than no-store. */
    {SPAN_INIT("Akamai-Cache-Control"), NO_STORE_WORDS, OPT_OUT_OF_HEURISTICS},
    {SPAN_INIT("Cloudflare-CDN-Cache-Control"), NO_STORE_WORDS, OPT_OUT_OF_HEURISTICS},
    {SPAN_INIT("Netlify-CDN-Cache-Control"), NO_STORE_WORDS, OPT_OUT_OF_HEURISTICS},
    {SPAN_INIT("Vercel-CDN-Cache-Control"), NO_STORE_WORDS, OPT_OUT_OF_HEURISTICS},
    {SPAN_INIT("Pragma"), "no-cache nocache no-store private", OPT_OUT_OF_HEURISTICS},
    {SPAN_INIT("X-Accel-Buffering"), "no", OPT_OUT_OF_HEURISTICS},
    {SPAN_INIT("X-Cacheable"), "no", OPT_OUT_OF_HEURISTICS},
    {SPAN_INIT("Authentication-Info"), NULL, OPT_OUT_OF_HEURISTICS},
    {SPAN_INIT("Clear-Site-Data"), NULL, OPT_OUT_OF_HEURISTICS},
    {SPAN_INIT("icy-name"), NULL, OPT_OUT_OF_HEURISTICS}, /* a radio stream */
    {SPAN_INIT("icy-metaint"), NULL, OPT_OUT_OF_HEURISTICS},
};

/* In a Cache-Control or CDN-Cache-Control with no lifetime, these words rule out a heuristic one,
 * even if they are misspelt or the other field takes precedence. */
#define NO_HEURISTIC_WORDS \
    NO_STORE_WORDS " must-revalidate proxy-revalidate no nocache nostore none maxage=0"

static bool type_is_among(const struct fields *response, const char *types)
{
    struct span value = fields_get(response, FIELD_CONTENT_TYPE);
    return word_is_among(span_trim(span_cut(&value, ';')), types);
}

bool response_is_endless(const struct fields *response)
{
    return type_is_among(response, "text/event-stream multipart/x-mixed-replace");
}

/* Ordinary files have these types too, but usually come with a length. */
static bool may_be_endless(const struct response *response)
{
    return response->length == LENGTH_UNKNOWN &&
           type_is_among(&response->fields,
                         "application/x-ndjson application/ndjson application/jsonl "
                         "application/json-seq application/stream+json multipart/mixed");
}

static enum opt_out opt_out_of_field(const struct field *field, bool has_lifetime)
{
    if (field->id == FIELD_CACHE_CONTROL || field->id == FIELD_CDN_CACHE_CONTROL)
        return !has_lifetime && has_word(field->value, NO_HEURISTIC_WORDS) ? OPT_OUT_OF_HEURISTICS
                                                                           : OPT_OUT_NONE;
    for (size_t i = 0; i < COUNT_OF(opt_out_fields); i++) {
        if (span_equal_nocase(field->name, opt_out_fields[i].name) &&
            (!opt_out_fields[i].words || has_word(field->value, opt_out_fields[i].words)))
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
