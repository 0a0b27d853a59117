/* A subrequest is an exchange that another exchange makes, for part of its own reply's body.
 *
 * It has its parent's request and configuration, and is looked up, coalesced, fetched and stored as
 * any request is. Because its role is ROLE_SUBREQUEST, the client's conditions and ranges do not
 * apply to it, and it is neither counted nor logged. It wakes its parent's task. The parent
 * advances it, and ends it with exchange_end before ending itself. */
#include "base/assert.h"
#include "proxy/exchange/private.h"

static void init(struct exchange *subrequest, const struct exchange *parent, bool revalidate)
{
    exchange_clear(subrequest, parent->wake);
    context_init_subrequest(&subrequest->ctx, &parent->ctx, revalidate);
    /* The parts of one body must be in one coding. */
    variant_ask_for_coding(object_variant(parent->reply.object), &subrequest->ctx.request,
                           &subrequest->storage.rewriting.storage);
}

void subrequest_start(struct exchange *subrequest, const struct exchange *parent,
                      struct range slice, bool revalidate)
{
    init(subrequest, parent, revalidate);
    slice_look_up(subrequest, slice, subrequest->started);
}

/* The body may be a stream, so the new reader attaches before the parent's leaves. */
void subrequest_take_over(struct exchange *subrequest, struct exchange *parent)
{
    init(subrequest, parent, false);
    slice_select(subrequest, parent->ctx.slice);
    reply_take_object(&subrequest->reply, object_retain(parent->reply.object), parent->wake);
    body_detach(&parent->reply.reader);
    subrequest->state = subrequest->slices.key.failed ? EXCHANGE_BROKEN : EXCHANGE_REPLYING;
}

enum body_state subrequest_peek(struct exchange *subrequest, struct range bytes, struct view *view)
{
    ASSERT(subrequest->ctx.route->role == ROLE_SUBREQUEST && exchange_has_head(subrequest));
    reply_select(&subrequest->reply, bytes.start, bytes.end);
    exchange_advance(subrequest, NULL);
    return exchange_peek(subrequest, view);
}
