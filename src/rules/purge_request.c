#include "rules/purge_request.h"

#include "rules/pattern.h"

#define UNSUPPORTED(message) LOCAL_RESPONSE(400, "purge-unsupported", message)

static const struct local_response read_literally = LOCAL_RESPONSE_INIT(
    400, "purge-unsupported",
    "This looks like a pattern, but only its literal text was purged. The only wildcard is a * at "
    "the end. Percent-encode punctuation that is part of the URL.");

static const struct local_response tag_read_literally = LOCAL_RESPONSE_INIT(
    400, "purge-unsupported",
    "Tags have no wildcards, so only the tag with that very name was purged. Write a star that is "
    "part of a tag as %2A.");

bool purge_is_warning(const struct local_response *error)
{
    return error == &read_literally || error == &tag_read_literally;
}

enum meaning {
    MEANS_TAGS,
    MEANS_SOFT_TAGS,
    MEANS_TAG_PATTERN,
    MEANS_TARGET_PATTERN,
    MEANS_METHOD,
    MEANS_SOFT,
    MEANS_UNSUPPORTED,
};

static const struct purge_field {
    struct span name;
    enum meaning meaning;
} purge_fields[] = {
    {SPAN_INIT("Surrogate-Key"), MEANS_TAGS},
    {SPAN_INIT("Cache-Tag"), MEANS_TAGS},
    {SPAN_INIT("xkey"), MEANS_TAGS},
    {SPAN_INIT("xkey-purge"), MEANS_TAGS},
    {SPAN_INIT("xkey-softpurge"), MEANS_SOFT_TAGS},
    {SPAN_INIT("Cache-Tags"), MEANS_TAG_PATTERN},
    {SPAN_INIT("Purge-Cache-Tags"), MEANS_TAG_PATTERN},
    {SPAN_INIT("X-Cache-Tags"), MEANS_TAG_PATTERN},
    {SPAN_INIT("X-Cache-Tags-Pattern"), MEANS_TAG_PATTERN},
    {SPAN_INIT("X-Magento-Tags-Pattern"), MEANS_TAG_PATTERN},
    {SPAN_INIT("X-Ban-Regex"), MEANS_TARGET_PATTERN},
    {SPAN_INIT("X-Purge-Regex"), MEANS_TARGET_PATTERN},
    {SPAN_INIT("X-Purge-Method"), MEANS_METHOD},
    {SPAN_INIT("Soft-Purge"), MEANS_SOFT},
    {SPAN_INIT("Fastly-Soft-Purge"), MEANS_SOFT},
    {SPAN_INIT("X-Pool"), MEANS_UNSUPPORTED},
};

/* The headers that say how to read the target. The target counts only if no tags are named. */
struct target_headers {
    struct span method;
    struct span pattern;
};

static void add_tags(struct purge_request *purge, struct buffer *tags, struct span list)
{
    purge->scope = MAX(purge->scope, SCOPE_TAGS);
    for (struct span tag; (tag = span_take_item(&list)).length > 0;) {
        buffer_append(tags, tag);
        buffer_append_char(tags, ' ');
        if (span_contains(tag, '*'))
            purge->warning = &tag_read_literally;
    }
}

void purge_request_set_tags(struct purge_request *purge, struct span list)
{
    add_tags(purge, &purge->tags, list);
    for (struct span tag; (tag = span_take_item(&list)).length > 0;) {
        for (bool is_choice = span_contains(tag, '|'); is_choice && tag.data;)
            add_tags(purge, &purge->tags, span_cut(&tag, '|'));
    }
}

static bool says_no(struct span value)
{
    return span_equal(value, SPAN("0")) || span_equal_nocase(value, SPAN("false")) ||
           span_equal_nocase(value, SPAN("no")) || span_equal_nocase(value, SPAN("off"));
}

static const struct local_response *read_field(struct purge_request *purge,
                                               struct target_headers *headers, enum meaning meaning,
                                               struct span value)
{
    switch (meaning) {
    case MEANS_TAGS:
    case MEANS_SOFT_TAGS:
        add_tags(purge, meaning == MEANS_TAGS ? &purge->tags : &purge->soft_tags, value);
        return NULL;
    case MEANS_TAG_PATTERN:
        purge->scope = MAX(purge->scope, SCOPE_TAGS);
        if (pattern_matches_all(value))
            purge->scope = SCOPE_ALL;
        else if (!pattern_read_tags(value, &purge->tags))
            return UNSUPPORTED("An expression over tags must be .* or a choice of whole tags.");
        return NULL;
    case MEANS_TARGET_PATTERN:
        headers->pattern = value;
        return NULL;
    case MEANS_METHOD:
        headers->method = value;
        return NULL;
    case MEANS_SOFT:
        purge->soft = !says_no(value);
        return NULL;
    case MEANS_UNSUPPORTED:
        break;
    }
    return UNSUPPORTED("Purging by X-Pool is not supported.");
}

void purge_request_set_target(struct purge_request *purge, struct span target)
{
    purge->literal = target;
    if (pattern_take_wildcard(&target))
        purge->scope = SCOPE_PREFIX;
    buffer_append(&purge->target, target);
    purge->warning = pattern_is_likely(target) ? &read_literally : NULL;
}

static bool read_expression(struct purge_request *purge, struct span expression)
{
    enum pattern_kind kind = pattern_read_target(expression, &purge->target);
    purge->scope = kind == PATTERN_EXACT ? SCOPE_URL : SCOPE_PREFIX;
    return kind != PATTERN_UNSUPPORTED;
}

/* Some senders put `.*` after a path without escaping it, and do not read the answer. */
static void read_target_as_expression(struct purge_request *purge, struct span target)
{
    purge->literal = target;
    if (read_expression(purge, target))
        return;
    pattern_take_wildcard(&target);
    purge->target.length = 0;
    buffer_append(&purge->target, target);
    purge->warning = pattern_is_unescaped_path(target) ? NULL : &read_literally;
}

static const struct local_response *read_target(struct purge_request *purge,
                                                struct target_headers headers, struct span target)
{
    if (headers.pattern.data) {
        if (!read_expression(purge, headers.pattern))
            return UNSUPPORTED("The only expression supported is a path that may end in .* or $.");
    } else if (span_equal_nocase(headers.method, SPAN("regex"))) {
        read_target_as_expression(purge, target);
    } else if (span_equal_nocase(headers.method, SPAN("exact"))) {
        purge_request_set_target(purge, target);
        purge->warning = NULL;
    } else if (!headers.method.data || span_equal_nocase(headers.method, SPAN("default"))) {
        purge_request_set_target(purge, target);
    } else {
        return UNSUPPORTED("X-Purge-Method must be default, exact or regex, or come with tags.");
    }
    return NULL;
}

const struct local_response *purge_request_read(struct purge_request *purge,
                                                const struct request *request)
{
    *purge = (struct purge_request){.scope = SCOPE_URL};
    struct target_headers headers = {0};
    const struct local_response *error = NULL;
    struct field field;
    for (struct span rest = request->fields.text; !error && field_next(&rest, &field);) {
        for (size_t i = 0; i < COUNT_OF(purge_fields); i++) {
            if (span_equal_nocase(field.name, purge_fields[i].name))
                error = read_field(purge, &headers, purge_fields[i].meaning, field.value);
        }
    }
    if (!error && purge->scope == SCOPE_URL)
        error = read_target(purge, headers, request->target);
    return purge_request_failed(purge) ? OUT_OF_MEMORY : error;
}

void purge_request_free(struct purge_request *purge)
{
    buffer_free(&purge->target);
    buffer_free(&purge->tags);
    buffer_free(&purge->soft_tags);
}
