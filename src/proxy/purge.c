#include "proxy/purge.h"

#include "rules/purge_order.h"
#include "rules/tags.h"

static const struct fault too_many_purges = {
    503, "too-many-purges", "The site's earlier purges have yet to be swept. Try again later."};

static void locate(struct purge *purge, const struct site *site, struct span host,
                   struct span target, struct buffer *storage)
{
    buffer_append_lower(storage, host);
    if (target.length == 0 || target.data[0] != '/')
        buffer_append_char(storage, '/');
    if (purge->kind == PURGE_URL)
        key_append_target(storage, target, site_literal_policy(site, target_path(target)));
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

static const struct fault *purge_ordered_tags(const struct purger *purger,
                                              const struct purge_order *order)
{
    const struct fault *fault = NULL;
    if (order->tags.length > 0 || order->soft_tags.length == 0)
        fault = purge_tags(purger, buffer_span(&order->tags), order->soft);
    if (!fault && order->soft_tags.length > 0)
        fault = purge_tags(purger, buffer_span(&order->soft_tags), true);
    return fault;
}

static const struct fault *carry_out(const struct purger *purger, const struct purge_order *order,
                                     struct span host)
{
    if (order->scope == ORDER_ALL)
        return enter(purger, &(struct purge){.kind = PURGE_ALL, .soft = order->soft});
    if (shelf_is_swamped(purger->tenant->shelf))
        return &too_many_purges;
    if (order->scope == ORDER_TAGS)
        return purge_ordered_tags(purger, order);
    struct buffer storage = {0};
    struct purge purge = {.kind = order->scope == ORDER_PREFIX ? PURGE_PREFIX : PURGE_URL,
                          .soft = order->soft};
    locate(&purge, purger->site, host, buffer_span(&order->target), &storage);
    const struct fault *fault = storage.failed ? OUT_OF_MEMORY : enter(purger, &purge);
    buffer_free(&storage);
    return fault;
}

const struct fault *purge_by_request(const struct purger *purger, const struct request *request)
{
    if (!networks_contain(&purger->site->purge_from, request->client))
        return FAULT(403, "purge-forbidden", "This address is not in the site's purge_from.");
    struct purge_order order;
    const struct fault *fault = purge_order_read(&order, request);
    if (!fault)
        fault = carry_out(purger, &order, request->authority.host);
    purge_order_free(&order);
    return fault;
}
