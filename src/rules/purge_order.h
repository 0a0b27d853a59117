/* What a PURGE request asks for; docs/purging.md gives its forms. It is read whole before anything
 * is done, so that one that cannot be read changes nothing. */
#pragma once

#include "base/buffer.h"
#include "http/fault.h"
#include "http/request.h"

/* From the narrowest to the widest. */
enum order_scope {
    ORDER_URL,
    ORDER_PREFIX,
    ORDER_TAGS,
    ORDER_ALL,
};

struct purge_order {
    enum order_scope scope;
    bool soft;
    struct buffer target;    /* the URL's or the prefix */
    struct buffer tags;      /* each followed by a space */
    struct buffer soft_tags; /* the same, for those that are soft in any case */

    /* A target that is read as a pattern may also be a page's own URL, which is purged as well.
     * Absent if there is none. */
    struct span literal;

    /* The answer to give afterwards, if the order does less than its sender seems to want. */
    const struct fault *shortfall;
};

/* Whether the fault is an order's shortfall, so that purges have been made despite it. */
bool purge_is_shortfall(const struct fault *fault);

/* Reads a target that may end in a wildcard. It must outlast the order. */
void purge_order_set_target(struct purge_order *order, struct span target);

/* Reads tags as an operator gives them. `a|b` is a choice, and also one tag. */
void purge_order_set_tags(struct purge_order *order, struct span list);

/* Whether memory ran out while it was read. */
static inline bool purge_order_failed(const struct purge_order *order)
{
    return order->target.failed || order->tags.failed || order->soft_tags.failed;
}

/* Returns NULL or a fault. Either way the order must be freed. */
const struct fault *purge_order_read(struct purge_order *order, const struct request *request);
void purge_order_free(struct purge_order *order);
