/* Values that are words: keywords, yes and no, and names. */
#include "site/values/types.h"

#include "base/spelling.h"
#include "evict/evict.h"

#define LONGEST_NODE_NAME 64

static const struct keyword booleans[] = {
    {"on", true},      {"yes", true},       {"true", true}, {"1", true},
    {"enabled", true}, {"off", false},      {"no", false},  {"false", false},
    {"0", false},      {"disabled", false}, {NULL, 0},
};

static const char *usual_word(const struct keyword *keywords, unsigned value)
{
    while (keywords[1].word && keywords->value != value)
        keywords++;
    return keywords->word;
}

void keywords_describe(const struct keyword *keywords, struct buffer *out)
{
    const char *held = keywords->word; /* held back until it is known not to be the last */
    const char *separator = "";
    for (const struct keyword *keyword = keywords + 1; keyword->word; keyword++) {
        if (usual_word(keywords, keyword->value) != keyword->word)
            continue;
        buffer_printf(out, "%s%s", separator, held);
        separator = ", ";
        held = keyword->word;
    }
    buffer_printf(out, " or %s", held);
}

static const struct keyword *find_keyword(const struct value_input *input,
                                          const struct keyword *keywords)
{
    struct spelling spelling = {.typed = value_without_comment(input->text)};
    for (const struct keyword *keyword = keywords; keyword->word; keyword++) {
        if (span_equal_nocase(spelling.typed, span_of(keyword->word)))
            return keyword;
    }
    for (const struct keyword *keyword = keywords; keyword->word; keyword++)
        spelling_offer(&spelling, keyword->word);
    struct buffer choices = {0};
    keywords_describe(keywords, &choices);
    value_refuse(input, input->text, "is not %s%s", errors_phrase(input->errors, &choices),
                 errors_suggest(input->errors, spelling.nearest));
    return NULL;
}

static void parse_keyword(const struct value_input *input, void *field)
{
    const struct keyword *keyword = find_keyword(input, input->range->keywords);
    if (keyword)
        *(unsigned *)field = keyword->value;
}

static void format_keyword(const void *field, const struct value_range *range, struct buffer *out)
{
    buffer_append(out, span_of(usual_word(range->keywords, *(const unsigned *)field)));
}

const struct value_type type_keyword = {"keyword", 0, parse_keyword, format_keyword};

static void parse_policy(const struct value_input *input, void *field)
{
    struct keyword keywords[EVICT_POLICY_COUNT + 1];
    for (unsigned i = 0; i <= EVICT_POLICY_COUNT; i++)
        keywords[i] = (struct keyword){evict_policy_names[i], i};
    const struct keyword *keyword = find_keyword(input, keywords);
    if (keyword)
        *(enum evict_policy *)field = keyword->value;
}

static void format_policy(const void *field, const struct value_range *range UNUSED,
                          struct buffer *out)
{
    buffer_append(out, span_of(evict_policy_names[*(const enum evict_policy *)field]));
}

const struct value_type type_policy = {"policy", 0, parse_policy, format_policy};

static void parse_boolean(const struct value_input *input, void *field)
{
    const struct keyword *keyword = find_keyword(input, booleans);
    if (keyword)
        *(bool *)field = keyword->value;
}

static void format_boolean(const void *field, const struct value_range *range UNUSED,
                           struct buffer *out)
{
    buffer_append(out, span_of(usual_word(booleans, *(const bool *)field)));
}

const struct value_type type_boolean = {"boolean", 0, parse_boolean, format_boolean};

/* The name must be both a token of RFC 8941, for Cache-Status, and a pseudonym for Via. */
bool value_check_node_name(const struct value_input *input, struct span name)
{
    if (!ascii_is_letter(name.data[0]) || !value_has_only(name, "._-"))
        return value_refuse(input, name,
                            "must start with a letter and have only letters, digits, \".\", \"_\" "
                            "and \"-\"");
    return name.length <= LONGEST_NODE_NAME ||
           value_refuse(input, name, "is longer than %d characters", LONGEST_NODE_NAME);
}

static char *read_node_name(const struct value_input *input, struct span name)
{
    return value_check_node_name(input, name) ? memory_pool_copy(input->pool, name) : NULL;
}

static void parse_node_name(const struct value_input *input, void *field)
{
    char *name = read_node_name(input, input->text);
    if (name)
        *(char **)field = name;
}

const struct value_type type_node_name = {"name", 0, parse_node_name, value_format_string};

static void parse_node_names(const struct value_input *input, void *field)
{
    value_parse_optional_strings(input, field, read_node_name);
}

const struct value_type type_node_names = {"list of names", 0, parse_node_names,
                                           value_format_strings};

static void parse_user(const struct value_input *input, void *field)
{
    if (value_is_unset(input))
        *(char **)field = NULL;
    else if (value_has_only(input->text, "._-$@"))
        *(char **)field = memory_pool_copy(input->pool, input->text);
    else
        value_refuse(input, input->text, "is not a user's name; the groups are the user's own");
}

const struct value_type type_user = {"name", 0, parse_user, value_format_string};

static char *parse_name_glob(const struct value_input *input, struct span glob)
{
    /* These end a cookie's or a parameter's name, so a glob with one would never match. */
    for (const char *delimiter = ";#=&?"; *delimiter; delimiter++) {
        if (span_contains(glob, *delimiter)) {
            value_refuse(input, glob,
                         "is not a name, because of its \"%c\"; separate names with commas, and "
                         "use * as the wildcard",
                         *delimiter);
            return NULL;
        }
    }
    return memory_pool_copy(input->pool, glob);
}

static void parse_name_globs(const struct value_input *input, void *field)
{
    value_parse_optional_strings(input, field, parse_name_glob);
}

const struct value_type type_name_globs = {"list of names", VALUE_MAY_BE_EMPTY, parse_name_globs,
                                           value_format_strings};

bool value_is_token(struct span text)
{
    return text.length > 0 && span_is_all(text, ascii_is_visible);
}

/* Unlike the other types, this never quotes what it refuses. */
static void parse_secret(const struct value_input *input, void *field)
{
    if (span_equal_nocase(input->text, SPAN(VALUE_UNSET)))
        *(char **)field = NULL;
    else if (span_equal(input->text, SPAN(VALUE_MASK)))
        errors_add(input->errors, input->source, input->key,
                   "this is the mask that is shown in a secret's place, and not the secret");
    else if (!value_is_token(input->text))
        errors_add(input->errors, input->source, input->key,
                   "can have only ASCII letters, digits and punctuation, with no spaces");
    else
        *(char **)field = memory_pool_copy(input->pool, input->text);
}

static void format_secret(const void *field, const struct value_range *range UNUSED,
                          struct buffer *out)
{
    buffer_append(out, *(char *const *)field ? SPAN(VALUE_MASK) : SPAN(VALUE_UNSET));
}

const struct value_type type_secret = {"secret", VALUE_SECRET, parse_secret, format_secret};
