#include "proxy/purge.h"

#include "rules/pattern.h"
#include "rules/tags.h"

#define UNSUPPORTED(message) FAULT(400, "purge-unsupported", message)

static const struct fault too_many_purges = {
    503, "too-many-purges", "The site's earlier purges have yet to be swept. Try again later."};

static void locate(struct purge *purge, const struct site *site, struct span host,
                   struct span target, struct buffer *storage)
{
    buffer_append_lower(storage, host);
    if (target.length == 0 || target.data[0] != '/')
        buffer_append_char(storage, '/');
    if (purge->kind == PURGE_URL)
        key_append_target(storage, target, site_policy(site, target_path(target)));
    else
        buffer_append(storage, target);
    purge->host = span_first(buffer_span(storage), MIN(host.length, storage->length));
    purge->text = span_after(buffer_span(storage), purge->host.length);
}

const struct fault *purge_locate(struct purge *purge, const struct site *site, struct span url,
                                 struct buffer *storage)
{
    struct authority authority = {0};
    struct span text;
    bool secure;
    if (uri_take_origin(&url, &secure, &text)) {
        if (!authority_parse(text, &authority) || authority.host.length == 0)
            return BAD_REQUEST("The URL's host is malformed.");
    } else if (url.length == 0 || url.data[0] != '/') {
        return BAD_REQUEST("Give a path that starts with a slash, or an http or https URL.");
    }
    locate(purge, site, authority.host, span_cut(&url, '#'), storage);
    return storage->failed ? OUT_OF_MEMORY : NULL;
}

static const struct fault *enter(const struct purger *purger, const struct purge *purge)
{
    return herald_purge(purger->herald, purger->site->name, purger->tenant->shelf, purge)
               ? NULL
               : OUT_OF_MEMORY;
}

static const struct fault *purge_tags(const struct purger *purger, struct span list, bool soft)
{
    const struct fault *fault = BAD_REQUEST("The tag is empty.");
    for (struct span tag; (tag = span_take_item(&list)).length > 0;) {
        if ((fault = enter(purger, &(struct purge){.kind = PURGE_TAG, .soft = soft, .text = tag})))
            break;
    }
    return fault;
}

const struct fault *purge_site(const struct purger *purger, enum purge_kind kind, struct span text,
                               bool soft)
{
    struct purge purge = {.kind = kind, .soft = soft};
    if (kind == PURGE_ALL)
        return enter(purger, &purge);
    if (shelf_is_swamped(purger->tenant->shelf))
        return &too_many_purges;
    if (kind == PURGE_TAG)
        return purge_tags(purger, text, soft);
    struct buffer storage = {0};
    const struct fault *fault = purge_locate(&purge, purger->site, text, &storage);
    if (!fault)
        fault = enter(purger, &purge);
    buffer_free(&storage);
    return fault;
}

/* The PURGE method. */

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

/* What a request asks for. It is read whole first, so that a refused one changes nothing. */
struct order {
    bool soft;
    bool all;
    bool by_tag;
    struct buffer tags;
    struct buffer soft_tags;
    struct span method;
    struct span target_pattern;
};

static void append_list(struct buffer *tags, struct span list)
{
    for (struct span tag; (tag = span_take_item(&list)).length > 0;) {
        buffer_append(tags, tag);
        buffer_append_char(tags, ' ');
    }
}

static const struct fault *read_field(struct order *order, enum meaning meaning, struct span value)
{
    switch (meaning) {
    case MEANS_TAGS:
    case MEANS_SOFT_TAGS:
        order->by_tag = true;
        append_list(meaning == MEANS_TAGS ? &order->tags : &order->soft_tags, value);
        return NULL;
    case MEANS_TAG_PATTERN:
        order->by_tag = true;
        if (pattern_matches_all(value))
            order->all = true;
        else if (!pattern_read_tags(value, &order->tags))
            return UNSUPPORTED("An expression over tags must be .* or a choice of whole tags.");
        return NULL;
    case MEANS_TARGET_PATTERN:
        order->target_pattern = value;
        return NULL;
    case MEANS_METHOD:
        order->method = value;
        return NULL;
    case MEANS_SOFT:
        order->soft = !span_equal(value, SPAN("0"));
        return NULL;
    case MEANS_UNSUPPORTED:
        break;
    }
    return UNSUPPORTED("Purging by X-Pool is not supported.");
}

static const struct fault *read_order(struct order *order, const struct fields *fields)
{
    const struct fault *fault = NULL;
    struct field field;
    for (struct span rest = fields->text; !fault && field_next(&rest, &field);) {
        for (size_t i = 0; i < COUNT_OF(purge_fields); i++) {
            if (span_equal_nocase(field.name, purge_fields[i].name))
                fault = read_field(order, purge_fields[i].meaning, field.value);
        }
    }
    return order->tags.failed || order->soft_tags.failed ? OUT_OF_MEMORY : fault;
}

static const struct fault *purge_ordered_tags(const struct purger *purger,
                                              const struct order *order)
{
    if (order->all)
        return enter(purger, &(struct purge){.kind = PURGE_ALL, .soft = order->soft});
    const struct fault *fault = NULL;
    if (order->tags.length > 0 || order->soft_tags.length == 0)
        fault = purge_tags(purger, buffer_span(&order->tags), order->soft);
    if (!fault && order->soft_tags.length > 0)
        fault = purge_tags(purger, buffer_span(&order->soft_tags), true);
    return fault;
}

/* Leaves the URL or the prefix in `*target`, which may then lie in `storage`. */
static const struct fault *read_target(const struct order *order, struct span *target,
                                       enum pattern_kind *kind, struct buffer *storage)
{
    if (order->target_pattern.data || span_equal_nocase(order->method, SPAN("regex"))) {
        struct span pattern = order->target_pattern.data ? order->target_pattern : *target;
        *kind = pattern_read_target(pattern, storage);
        *target = buffer_span(storage);
    } else if (!order->method.data || span_equal_nocase(order->method, SPAN("default")) ||
               span_equal_nocase(order->method, SPAN("exact"))) {
        *kind = pattern_read_wildcard(target);
    } else {
        return UNSUPPORTED("X-Purge-Method must be default, exact or regex, or come with tags.");
    }
    if (*kind == PATTERN_UNSUPPORTED)
        return UNSUPPORTED("The only pattern supported is a literal path that ends in .* or *.");
    return storage->failed ? OUT_OF_MEMORY : NULL;
}

static const struct fault *purge_target(const struct purger *purger, const struct request *request,
                                        const struct order *order)
{
    struct buffer literal = {0};
    struct buffer storage = {0};
    struct span target = request->target;
    enum pattern_kind kind;
    const struct fault *fault = read_target(order, &target, &kind, &literal);
    if (!fault) {
        struct purge purge = {.kind = kind == PATTERN_PREFIX ? PURGE_PREFIX : PURGE_URL,
                              .soft = order->soft};
        locate(&purge, purger->site, request->authority.host, target, &storage);
        fault = storage.failed ? OUT_OF_MEMORY : enter(purger, &purge);
    }
    buffer_free(&literal);
    buffer_free(&storage);
    return fault;
}

const struct fault *purge_by_request(const struct purger *purger, const struct request *request)
{
    if (!networks_contain(&purger->site->purge_from, request->client))
        return FAULT(403, "purge-forbidden", "This address is not in the site's purge_from.");
    struct order order = {0};
    const struct fault *fault = read_order(&order, &request->fields);
    if (!fault && !order.all && shelf_is_swamped(purger->tenant->shelf))
        fault = &too_many_purges;
    if (!fault)
        fault = order.by_tag ? purge_ordered_tags(purger, &order)
                             : purge_target(purger, request, &order);
    buffer_free(&order.tags);
    buffer_free(&order.soft_tags);
    return fault;
}
