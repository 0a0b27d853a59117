/* The values of header rules. A field's value may be a credential, so no error quotes one. */
#include "site/values/types.h"

#include "http/syntax.h"
#include "rules/header_rules.h"
#include "rules/validation.h"

#define SET_LIMIT (32 * KIB)

/* Each returns NULL, or why a rule may not touch the field. */
typedef const char *name_check(struct span name);

static bool is_one_of(struct span name, field_set set)
{
    return set & FIELD_ID_BIT(field_identify(name));
}

static const char *check_response_name(struct span name)
{
    if (!is_token(name))
        return "is not a field's name";
    if (is_one_of(name, FRAMING_FIELDS))
        return "frames the message or concerns one connection, so no rule can change it";
    return is_one_of(name, FIXED_RESPONSE_FIELDS)
               ? "says what the body's bytes are, so no rule can change it"
               : NULL;
}

static const char *check_request_name(struct span name)
{
    if (!is_token(name) || is_one_of(name, FRAMING_FIELDS))
        return check_response_name(name);
    if (is_one_of(name, FIELD_BIT(HOST)))
        return "is for origin_host to change";
    bool own = is_one_of(name, FIXED_REQUEST_FIELDS) ||
               span_equal_nocase(name, SPAN("X-Forwarded-Proto")) ||
               span_equal_nocase(name, SPAN("X-Forwarded-Host"));
    return own ? "is one that Larder writes or acts on itself, so no rule can change it" : NULL;
}

static const char *check_request_name_to_set(struct span name)
{
    const char *problem = check_request_name(name);
    if (!problem && is_one_of(name, CLIENT_CONDITION_FIELDS))
        return "can be removed but not set, or clients would get answers that they did not ask for";
    return problem;
}

static const char *check_value(struct span value, size_t total)
{
    if (value.length == 0)
        return "the value is missing; to drop a field, use remove_request_headers or "
               "remove_response_headers";
    if (span_equal(value, SPAN(VALUE_MASK)))
        return "this is the mask that is shown in the value's place, and not the value";
    if (!is_field_text(value))
        return "the value has a control character";
    return total > SET_LIMIT ? "the fields to set are over 32 KB in all" : NULL;
}

static void parse_field(const struct value_input *input, struct span *lines, name_check *check)
{
    struct span name = span_of(input->key);
    span_cut(&name, '.');
    struct span value = span_trim(input->text);
    const char *problem = check(name);
    if (problem) {
        value_refuse(input, name, "%s", problem);
        return;
    }
    struct buffer changed = {0};
    struct span rest = *lines;
    for (struct field field; field_next(&rest, &field);) {
        if (!span_equal_nocase(field.name, name))
            buffer_append(&changed, field.line);
    }
    if (!span_equal_nocase(value, SPAN(VALUE_UNSET)))
        field_append(&changed, name, value);
    problem = check_value(value, changed.length);
    const char *kept = memory_pool_take(input->pool, &changed);
    if (problem)
        errors_add(input->errors, input->source, input->key, "%s", problem);
    else if (kept)
        *lines = span_of(kept);
}

static void parse_request_field(const struct value_input *input, void *field)
{
    parse_field(input, field, check_request_name_to_set);
}

static void parse_response_field(const struct value_input *input, void *field)
{
    parse_field(input, field, check_response_name);
}

static void format_fields(const void *field, const struct value_range *range UNUSED,
                          struct buffer *out)
{
    buffer_append(out, *(const struct span *)field);
}

const struct value_type type_request_field = {"text", VALUE_MAY_BE_EMPTY | VALUE_SECRET,
                                              parse_request_field, format_fields};
const struct value_type type_response_field = {"text", VALUE_MAY_BE_EMPTY, parse_response_field,
                                               format_fields};

static char *read_name(const struct value_input *input, struct span name, name_check *check)
{
    const char *problem = check(name);
    if (!problem)
        return memory_pool_copy_lower(input->pool, name);
    value_refuse(input, name, "%s", problem);
    return NULL;
}

static char *read_request_name(const struct value_input *input, struct span name)
{
    return read_name(input, name, check_request_name);
}

static char *read_response_name(const struct value_input *input, struct span name)
{
    return read_name(input, name, check_response_name);
}

static void parse_request_names(const struct value_input *input, void *field)
{
    value_parse_optional_strings(input, field, read_request_name);
}

static void parse_response_names(const struct value_input *input, void *field)
{
    value_parse_optional_strings(input, field, read_response_name);
}

const struct value_type type_request_names = {"list of names", VALUE_MAY_BE_EMPTY,
                                              parse_request_names, value_format_strings};
const struct value_type type_response_names = {"list of names", VALUE_MAY_BE_EMPTY,
                                               parse_response_names, value_format_strings};
