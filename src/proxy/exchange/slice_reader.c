#include "proxy/exchange/slice_reader.h"

#include <stdlib.h>

#include "base/clock.h"
#include "proxy/exchange/slice_lookup.h"
#include "rules/partial.h"

/* The second is for an object whose length changed under the first. */
#define MOVE_LIMIT 2

struct slice_reader {
    uint64_t total;
    struct range held; /* by the piece; empty until that has been checked */
    bool revalidates;  /* the piece may not use a stored slice unless the origin confirms it */
    struct exchange subrequest;
};

static void init_subrequest(struct exchange *exchange)
{
    struct exchange *subrequest = &exchange->slicing.slice_reader->subrequest;
    exchange_init(subrequest, exchange->ctx.worker, exchange->wake);
    context_release(&subrequest->ctx);
    context_init_subrequest(&subrequest->ctx, &exchange->ctx,
                            exchange->slicing.slice_reader->revalidates);
    variant_ask_for_coding(object_variant(exchange->reply.object), &subrequest->ctx.request,
                           &subrequest->storage.rewriting.storage);
    buffer_append(&subrequest->slicing.key, exchange->ctx.key.text);
    subrequest->ctx.key =
        key_of(exchange->ctx.route->tenant->seed, buffer_span(&subrequest->slicing.key));
    subrequest->ctx.slice = exchange->ctx.slice;
}

const struct exchange *slice_reader_subrequest(const struct exchange *exchange)
{
    return &exchange->slicing.slice_reader->subrequest;
}

void slice_reader_end(struct exchange *exchange)
{
    exchange_end(&exchange->slicing.slice_reader->subrequest, false);
    free(exchange->slicing.slice_reader);
    exchange->slicing.slice_reader = NULL;
}

/* The first piece is the slice that the reply has, whose body may be a stream. */
static bool create_reader(struct exchange *exchange, const struct content_range *extent)
{
    struct slice_reader *slice_reader = exchange->slicing.slice_reader =
        malloc(sizeof *slice_reader);
    if (!slice_reader)
        return false;
    slice_reader->total = extent->total;
    slice_reader->held = extent->range;
    slice_reader->revalidates = false;
    init_subrequest(exchange);
    slice_reader->subrequest.state = EXCHANGE_REPLYING;
    reply_take_object(&slice_reader->subrequest.reply, object_retain(exchange->reply.object),
                      exchange->wake);
    body_detach(&exchange->reply.reader);
    return true;
}

static bool range_holds(struct range range, uint64_t offset)
{
    return offset >= range.start && offset < range.end;
}

static uint64_t first_offset(const struct reply *reply)
{
    return reply->segments[reply->segments[0].is_text ? 1 : 0].start;
}

/* RFC 9110 section 14.3. An origin's 206 often lacks it, and clients resume only where they see it.
 */
static void offer_ranges(struct reply *reply)
{
    struct fields fields = object_fields(reply->object);
    struct field_cursor cursor = fields_open_named(&fields, SPAN("Accept-Ranges"));
    struct span value;
    if (reply->status == 200 && !cursor_next_value(&cursor, &value))
        buffer_append(&reply->extra, SPAN("Accept-Ranges: bytes\r\n"));
}

enum range_result slice_reader_start(struct exchange *exchange)
{
    struct reply *reply = &exchange->reply;
    struct fields fields = object_fields(reply->object);
    struct content_range extent;
    if (!content_range_read(&extent, &fields, LENGTH_UNKNOWN) ||
        !create_reader(exchange, &extent)) {
        slicing_give_up(exchange);
        return REPLY_NEEDS_FETCH;
    }
    reply_apply_conditions_as_whole(reply, &exchange->ctx.request, extent.total);
    offer_ranges(reply);
    /* Where the head comes with the first bytes, a change or a failure needs no cut. */
    bool moves = reply->has_body && !range_holds(extent.range, first_offset(reply)) &&
                 exchange->slicing.moves++ < MOVE_LIMIT;
    if (moves || !reply->has_body)
        slice_reader_end(exchange);
    if (!moves)
        return REPLY_READY;
    slicing_look_up(exchange, slice_at(first_offset(reply), exchange->ctx.route->policy->slice),
                    clock_cache());
    return REPLY_PENDING;
}

static void start_subrequest(struct exchange *exchange, uint64_t offset, bool revalidates)
{
    struct slice_reader *slice_reader = exchange->slicing.slice_reader;
    struct exchange *subrequest = &slice_reader->subrequest;
    exchange_end(subrequest, false);
    slice_reader->held = (struct range){0};
    slice_reader->revalidates = revalidates;
    init_subrequest(exchange);
    slicing_look_up(subrequest, slice_at(offset, subrequest->ctx.route->policy->slice),
                    subrequest->started);
}

/* Whether the piece has the byte at `offset` of the representation that the reply began with. An
 * origin may send all of it instead of a slice. */
static bool accept_slice(struct exchange *exchange, uint64_t offset)
{
    struct slice_reader *slice_reader = exchange->slicing.slice_reader;
    const struct object *object = slice_reader->subrequest.reply.object;
    if (!object)
        return false;
    struct fields first = object_fields(exchange->reply.object);
    struct fields fields = object_fields(object);
    int64_t length = object_progress(object).length;
    struct content_range extent = {{0, slice_reader->total}, slice_reader->total};
    bool placed =
        object->status == 206
            ? content_range_read(&extent, &fields, length) && extent.total == slice_reader->total
            : object->status == 200 && length == (int64_t)slice_reader->total;
    if (!placed || !range_holds(extent.range, offset) || !partials_combine(&first, &fields))
        return false;
    slice_reader->held = extent.range;
    return true;
}

/* Whether a piece that does not fit came from the origin just now, and was no passing failure. */
static bool proves_change(const struct exchange *subrequest)
{
    int status = subrequest->status.origin_status;
    return subrequest->reply.object && status != 0 &&
           (status < 400 || status == 404 || status == 410 || status == 416);
}

/* Returns BODY_WHOLE once the piece holds the byte at `offset`. */
static enum body_state find_slice(struct exchange *exchange, uint64_t offset)
{
    struct slice_reader *slice_reader = exchange->slicing.slice_reader;
    struct exchange *subrequest = &slice_reader->subrequest;
    if (range_holds(slice_reader->held, offset))
        return BODY_WHOLE;
    if (slice_reader->held.end > 0)
        start_subrequest(exchange, offset, false);
    while (exchange_advance(subrequest, NULL)) {
        if (accept_slice(exchange, offset))
            return BODY_WHOLE;
        /* A stored slice may be the older of the two. */
        bool asked = subrequest->status.forward != FORWARD_NONE && !subrequest->status.collapsed;
        if (asked || slice_reader->revalidates) {
            /* Once is enough, however many replies began with the old slices. */
            if (proves_change(subrequest) && !object_check_purges(exchange->reply.object).purged)
                slicing_drop_all(exchange);
            return BODY_CUT;
        }
        start_subrequest(exchange, offset, true);
    }
    return BODY_OPEN;
}

enum body_state slice_reader_peek(struct exchange *exchange, struct view *view)
{
    struct slice_reader *slice_reader = exchange->slicing.slice_reader;
    struct reply *reply = &exchange->reply;
    if (reply->segment == reply->segment_count || reply->segments[reply->segment].is_text)
        return reply_peek(reply, view);
    const struct segment *segment = &reply->segments[reply->segment];
    view_set(view, SPAN(""));
    enum body_state state = find_slice(exchange, segment->start);
    if (state == BODY_CUT)
        exchange->state = EXCHANGE_BROKEN;
    if (state != BODY_WHOLE)
        return state;

    struct range held = slice_reader->held;
    reply_select(&slice_reader->subrequest.reply, segment->start - held.start,
                 MIN(segment->end, held.end) - held.start);
    exchange_advance(&slice_reader->subrequest, NULL);
    state = exchange_peek(&slice_reader->subrequest, view);
    bool ends_reply = segment->end <= held.end && reply->segment + 1 == reply->segment_count;
    return state == BODY_WHOLE && !ends_reply ? BODY_OPEN : state;
}
