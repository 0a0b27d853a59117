/* What a PURGE request asks for; docs/purging.md gives its forms. It is read whole before anything
 * is done, so that a refused one changes nothing. */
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
};

/* Returns NULL or a fault. Either way the order must be freed. */
const struct fault *purge_order_read(struct purge_order *order, const struct request *request);
void purge_order_free(struct purge_order *order);
