#include "rules/purge_order.h"

#include "rules/pattern.h"
#include "rules/tags.h"

#define UNSUPPORTED(message) FAULT(400, "purge-unsupported", message)

static const struct fault read_literally = {
    400, "purge-unsupported",
    "This looks like a pattern, but only its literal text was purged. The only wildcard is a * at "
    "the end. Percent-encode punctuation that is part of the URL."};

static const struct fault tag_read_literally = {
    400, "purge-unsupported",
    "Tags have no wildcards, so only the tag with that very name was purged. Write a star that is "
    "part of a tag as %2A."};

bool purge_is_shortfall(const struct fault *fault)
{
    return fault == &read_literally || fault == &tag_read_literally;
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

/* The fields that say how to read the target, which counts only if no tags are named. */
struct manner {
    struct span method;
    struct span pattern;
};

static void add_tags(struct purge_order *order, struct buffer *tags, struct span list)
{
    order->scope = MAX(order->scope, ORDER_TAGS);
    for (struct span tag; (tag = span_take_item(&list)).length > 0;) {
        buffer_append(tags, tag);
        buffer_append_char(tags, ' ');
        if (span_contains(tag, '*'))
            order->shortfall = &tag_read_literally;
    }
}

void purge_order_set_tags(struct purge_order *order, struct span list)
{
    add_tags(order, &order->tags, list);
    for (struct span tag; (tag = span_take_item(&list)).length > 0;) {
        for (bool is_choice = span_contains(tag, '|'); is_choice && tag.data;)
            add_tags(order, &order->tags, span_cut(&tag, '|'));
    }
}

static bool says_no(struct span value)
{
    return span_equal(value, SPAN("0")) || span_equal_nocase(value, SPAN("false")) ||
           span_equal_nocase(value, SPAN("no")) || span_equal_nocase(value, SPAN("off"));
}

static const struct fault *read_field(struct purge_order *order, struct manner *manner,
                                      enum meaning meaning, struct span value)
{
    switch (meaning) {
    case MEANS_TAGS:
    case MEANS_SOFT_TAGS:
        add_tags(order, meaning == MEANS_TAGS ? &order->tags : &order->soft_tags, value);
        return NULL;
    case MEANS_TAG_PATTERN:
        order->scope = MAX(order->scope, ORDER_TAGS);
        if (pattern_matches_all(value))
            order->scope = ORDER_ALL;
        else if (!pattern_read_tags(value, &order->tags))
            return UNSUPPORTED("An expression over tags must be .* or a choice of whole tags.");
        return NULL;
    case MEANS_TARGET_PATTERN:
        manner->pattern = value;
        return NULL;
    case MEANS_METHOD:
        manner->method = value;
        return NULL;
    case MEANS_SOFT:
        order->soft = !says_no(value);
        return NULL;
    case MEANS_UNSUPPORTED:
        break;
    }
    return UNSUPPORTED("Purging by X-Pool is not supported.");
}

void purge_order_set_target(struct purge_order *order, struct span target)
{
    order->literal = target;
    if (pattern_take_wildcard(&target))
        order->scope = ORDER_PREFIX;
    buffer_append(&order->target, target);
    order->shortfall = pattern_is_likely(target) ? &read_literally : NULL;
}

static bool read_expression(struct purge_order *order, struct span expression)
{
    enum pattern_kind kind = pattern_read_target(expression, &order->target);
    order->scope = kind == PATTERN_EXACT ? ORDER_URL : ORDER_PREFIX;
    return kind != PATTERN_UNSUPPORTED;
}

/* Some senders put `.*` after a path without escaping it, and do not read the answer. */
static void read_target_as_expression(struct purge_order *order, struct span target)
{
    order->literal = target;
    if (read_expression(order, target))
        return;
    pattern_take_wildcard(&target);
    order->target.length = 0;
    buffer_append(&order->target, target);
    order->shortfall = pattern_is_unescaped_path(target) ? NULL : &read_literally;
}

static const struct fault *read_target(struct purge_order *order, struct manner manner,
                                       struct span target)
{
    if (manner.pattern.data) {
        if (!read_expression(order, manner.pattern))
            return UNSUPPORTED("The only expression supported is a path that may end in .* or $.");
    } else if (span_equal_nocase(manner.method, SPAN("regex"))) {
        read_target_as_expression(order, target);
    } else if (span_equal_nocase(manner.method, SPAN("exact"))) {
        purge_order_set_target(order, target);
        order->shortfall = NULL;
    } else if (!manner.method.data || span_equal_nocase(manner.method, SPAN("default"))) {
        purge_order_set_target(order, target);
    } else {
        return UNSUPPORTED("X-Purge-Method must be default, exact or regex, or come with tags.");
    }
    return NULL;
}

const struct fault *purge_order_read(struct purge_order *order, const struct request *request)
{
    *order = (struct purge_order){.scope = ORDER_URL};
    struct manner manner = {0};
    const struct fault *fault = NULL;
    struct field field;
    for (struct span rest = request->fields.text; !fault && field_next(&rest, &field);) {
        for (size_t i = 0; i < COUNT_OF(purge_fields); i++) {
            if (span_equal_nocase(field.name, purge_fields[i].name))
                fault = read_field(order, &manner, purge_fields[i].meaning, field.value);
        }
    }
    if (!fault && order->scope == ORDER_URL)
        fault = read_target(order, manner, request->target);
    return purge_order_failed(order) ? OUT_OF_MEMORY : fault;
}

void purge_order_free(struct purge_order *order)
{
    buffer_free(&order->target);
    buffer_free(&order->tags);
    buffer_free(&order->soft_tags);
}
