#include "rules/directives.h"

#include "http/dictionary.h"
#include "http/syntax.h"

static const struct directives no_directives = {
    .max_age = SECONDS_UNSET,
    .s_maxage = SECONDS_UNSET,
    .max_stale = SECONDS_UNSET,
    .min_fresh = SECONDS_UNSET,
    .stale_while_revalidate = SECONDS_UNSET,
    .stale_if_error = SECONDS_UNSET,
};

enum argument {
    TAKES_NOTHING,
    TAKES_NAMES, /* optionally */
    TAKES_SECONDS,
    TAKES_SECONDS_OR_NOTHING,
};

#define MEMBER(name) offsetof(struct directives, name)

static const struct directive {
    struct span name;
    enum argument argument;
    size_t offset;
} known[] = {
    {SPAN_INIT("max-age"), TAKES_SECONDS, MEMBER(max_age)},
    {SPAN_INIT("s-maxage"), TAKES_SECONDS, MEMBER(s_maxage)},
    {SPAN_INIT("max-stale"), TAKES_SECONDS_OR_NOTHING, MEMBER(max_stale)},
    {SPAN_INIT("min-fresh"), TAKES_SECONDS, MEMBER(min_fresh)},
    /* Next.js before version 15 gives it no value, and means no limit. */
    {SPAN_INIT("stale-while-revalidate"), TAKES_SECONDS_OR_NOTHING, MEMBER(stale_while_revalidate)},
    {SPAN_INIT("stale-if-error"), TAKES_SECONDS, MEMBER(stale_if_error)},
    {SPAN_INIT("no-store"), TAKES_NOTHING, MEMBER(no_store)},
    {SPAN_INIT("no-cache"), TAKES_NAMES, MEMBER(no_cache)},
    {SPAN_INIT("private"), TAKES_NAMES, MEMBER(is_private)},
    {SPAN_INIT("public"), TAKES_NOTHING, MEMBER(is_public)},
    {SPAN_INIT("must-revalidate"), TAKES_NOTHING, MEMBER(must_revalidate)},
    {SPAN_INIT("proxy-revalidate"), TAKES_NOTHING, MEMBER(proxy_revalidate)},
    {SPAN_INIT("must-understand"), TAKES_NOTHING, MEMBER(must_understand)},
    {SPAN_INIT("only-if-cached"), TAKES_NOTHING, MEMBER(only_if_cached)},
};

bool seconds_parse(struct span text, int32_t *seconds)
{
    uint64_t number;
    if (!span_to_number(text, &number))
        return false;
    *seconds = (int32_t)MIN(number, SECONDS_LIMIT);
    return true;
}

static const struct directive *identify(struct span name)
{
    for (size_t i = 0; i < COUNT_OF(known); i++) {
        if (span_equal_nocase(name, known[i].name))
            return &known[i];
    }
    return NULL;
}

static bool takes_seconds(const struct directive *directive)
{
    return directive->argument == TAKES_SECONDS || directive->argument == TAKES_SECONDS_OR_NOTHING;
}

static void *value_in(struct directives *directives, const struct directive *directive)
{
    return (char *)directives + directive->offset;
}

/* Adds the field names in `list` to `withheld`. Returns false if it is not a list of names, in
 * which case the directive covers the whole response. */
static bool withhold_fields(struct span list, struct name_set *withheld)
{
    bool any = false;
    for (struct span name; withheld && list_next(&list, &name); any = true) {
        if (!is_token(name))
            return false;
        name_set_add(withheld, name);
    }
    return any && !withheld->names.failed;
}

static void set_flag(struct directives *directives, const struct directive *directive,
                     struct span argument, struct name_set *withheld)
{
    if (directive->argument != TAKES_NAMES || !withhold_fields(span_unquote(argument), withheld))
        *(bool *)value_in(directives, directive) = true;
}

/* Of a repeated directive the first counts. An invalid value is zero (RFC 9111 section 4.2.1). */
static void set_seconds(struct directives *directives, const struct directive *directive,
                        struct span argument)
{
    int32_t *seconds = value_in(directives, directive);
    if (*seconds != SECONDS_UNSET)
        return;
    if (argument.length == 0 && directive->argument == TAKES_SECONDS_OR_NOTHING)
        *seconds = SECONDS_LIMIT;
    else if (!span_skip(&argument, SPAN("=")) || !seconds_parse(span_unquote(argument), seconds))
        *seconds = 0;
}

/* "max-age=60; private" is malformed, and its author did not mean the response to be shared. */
static void read_past_semicolons(struct directives *directives, struct span member)
{
    if (span_contains(member, '"'))
        return;
    for (span_cut(&member, ';'); member.data;) {
        struct span word = span_trim(span_cut(&member, ';'));
        directives->no_store |= span_equal_nocase(word, SPAN("no-store"));
        directives->no_cache |= span_equal_nocase(word, SPAN("no-cache"));
        directives->is_private |= span_equal_nocase(word, SPAN("private"));
    }
}

static void read_cache_control(struct directives *directives, const struct fields *fields,
                               struct name_set *withheld)
{
    *directives = no_directives;
    struct field_cursor cursor = fields_open(fields, FIELD_CACHE_CONTROL);
    for (struct span member; cursor_next_member(&cursor, &member);) {
        size_t name_length = token_length(member);
        const struct directive *directive = identify(span_first(member, name_length));
        struct span argument = span_after(member, name_length);
        if (directive && takes_seconds(directive))
            set_seconds(directives, directive, argument);
        else if (directive)
            set_flag(directives, directive,
                     span_skip(&argument, SPAN("=")) ? argument : SPAN_ABSENT, withheld);
        if (span_contains(argument, ';'))
            read_past_semicolons(directives, member);
    }
}

/* In CDN-Cache-Control the last of a repeated directive counts, and a value of the wrong type is
 * ignored (RFC 9213 section 2.1). */
static void apply_targeted(struct directives *directives, const struct dictionary_member *member,
                           struct name_set *withheld)
{
    const struct directive *directive = identify(member->key);
    if (!directive)
        return;
    if (!takes_seconds(directive)) {
        if (!span_equal(member->value, SPAN("?0")))
            set_flag(directives, directive,
                     member->type == ITEM_STRING ? member->value : SPAN_ABSENT, withheld);
    } else if (member->type == ITEM_INTEGER) {
        int32_t *seconds = value_in(directives, directive);
        if (!seconds_parse(member->value, seconds))
            *seconds = 0;
    }
}

/* Returns false if the field is missing, empty or malformed. */
static bool read_cdn_cache_control(struct directives *directives, const struct fields *fields,
                                   struct name_set *withheld)
{
    *directives = no_directives;
    struct field_cursor cursor = fields_open(fields, FIELD_CDN_CACHE_CONTROL);
    for (struct span text; cursor_next_value(&cursor, &text);) {
        for (struct dictionary_member member; text.length > 0; directives->targeted = true) {
            if (!dictionary_next(&text, &member))
                return false;
            apply_targeted(directives, &member, withheld);
        }
    }
    return directives->targeted;
}

void directives_of_request(struct directives *directives, const struct fields *fields)
{
    if (fields_have(fields, FIELD_CACHE_CONTROL)) {
        read_cache_control(directives, fields, NULL);
    } else {
        *directives = no_directives;
        directives->no_cache = fields_list_has(fields, FIELD_PRAGMA, SPAN("no-cache"));
    }
}

void directives_of_response(struct directives *directives, const struct fields *fields,
                            struct name_set *withheld)
{
    if (!read_cdn_cache_control(directives, fields, withheld))
        read_cache_control(directives, fields, withheld);
}
