#include "rules/purge_order.h"

#include "rules/pattern.h"
#include "rules/tags.h"

#define UNSUPPORTED(message) FAULT(400, "purge-unsupported", message)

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

static void append_list(struct buffer *tags, struct span list)
{
    for (struct span tag; (tag = span_take_item(&list)).length > 0;) {
        buffer_append(tags, tag);
        buffer_append_char(tags, ' ');
    }
}

static const struct fault *read_field(struct purge_order *order, struct manner *manner,
                                      enum meaning meaning, struct span value)
{
    switch (meaning) {
    case MEANS_TAGS:
    case MEANS_SOFT_TAGS:
        order->scope = MAX(order->scope, ORDER_TAGS);
        append_list(meaning == MEANS_TAGS ? &order->tags : &order->soft_tags, value);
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
        order->soft = !span_equal(value, SPAN("0"));
        return NULL;
    case MEANS_UNSUPPORTED:
        break;
    }
    return UNSUPPORTED("Purging by X-Pool is not supported.");
}

static const struct fault *read_target(struct purge_order *order, struct manner manner,
                                       struct span target)
{
    enum pattern_kind kind;
    if (manner.pattern.data || span_equal_nocase(manner.method, SPAN("regex"))) {
        kind = pattern_read_target(manner.pattern.data ? manner.pattern : target, &order->target);
    } else if (!manner.method.data || span_equal_nocase(manner.method, SPAN("default")) ||
               span_equal_nocase(manner.method, SPAN("exact"))) {
        kind = pattern_read_wildcard(&target);
        buffer_append(&order->target, target);
    } else {
        return UNSUPPORTED("X-Purge-Method must be default, exact or regex, or come with tags.");
    }
    if (kind == PATTERN_UNSUPPORTED)
        return UNSUPPORTED("The only pattern supported is a literal path that ends in .* or *.");
    order->scope = kind == PATTERN_PREFIX ? ORDER_PREFIX : ORDER_URL;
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
    bool failed = order->target.failed || order->tags.failed || order->soft_tags.failed;
    return failed ? OUT_OF_MEMORY : fault;
}

void purge_order_free(struct purge_order *order)
{
    buffer_free(&order->target);
    buffer_free(&order->tags);
    buffer_free(&order->soft_tags);
}
