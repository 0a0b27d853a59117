#include "proxy/exchange/stitch.h"

#include <stdlib.h>

#include "base/clock.h"
#include "proxy/exchange/slicing.h"
#include "rules/partial.h"

/* The second is for an object whose length changed under the first. */
#define MOVE_LIMIT 2

struct stitch {
    uint64_t total;
    struct range held; /* by the piece; empty until that has been checked */
    bool insists;      /* the piece may not use a stored slice unless the origin confirms it */
    struct exchange piece;
};

static void init_piece(struct exchange *exchange)
{
    struct exchange *piece = &exchange->slicing.stitch->piece;
    exchange_init(piece, exchange->errand.worker, exchange->wake);
    lease_release(piece->errand.lease);
    piece->errand = exchange->errand;
    lease_retain(piece->errand.lease);
    variant_ask_for_coding(object_variant(exchange->reply.object), &piece->errand.request,
                           &piece->rewriting.storage);
    piece->slicing.is_piece = true;
    buffer_append(&piece->key, exchange->errand.key.text);
}

const struct exchange *stitch_piece(const struct exchange *exchange)
{
    return &exchange->slicing.stitch->piece;
}

void stitch_end(struct exchange *exchange)
{
    exchange_end(&exchange->slicing.stitch->piece, false);
    free(exchange->slicing.stitch);
    exchange->slicing.stitch = NULL;
}

/* The first piece is the slice that the reply has, whose body may be a stream. */
static bool stitch_begin(struct exchange *exchange, const struct extent *extent)
{
    struct stitch *stitch = exchange->slicing.stitch = malloc(sizeof *stitch);
    if (!stitch)
        return false;
    stitch->total = extent->total;
    stitch->held = extent->range;
    stitch->insists = false;
    init_piece(exchange);
    stitch->piece.state = EXCHANGE_REPLYING;
    reply_take_object(&stitch->piece.reply, object_retain(exchange->reply.object), exchange->wake);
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

enum shaping stitch_shape(struct exchange *exchange)
{
    struct reply *reply = &exchange->reply;
    struct fields fields = object_fields(reply->object);
    struct extent extent;
    if (!extent_read(&extent, &fields, LENGTH_UNKNOWN) || !stitch_begin(exchange, &extent)) {
        slicing_give_up(exchange);
        return SHAPING_TOO_FAR;
    }
    reply_shape_as_whole(reply, &exchange->errand.request, extent.total);
    offer_ranges(reply);
    /* Where the head comes with the first bytes, a change or a failure needs no cut. */
    bool moves = reply->has_body && !range_holds(extent.range, first_offset(reply)) &&
                 exchange->slicing.moves++ < MOVE_LIMIT;
    if (moves || !reply->has_body)
        stitch_end(exchange);
    if (!moves)
        return SHAPED;
    slicing_look_up(exchange, slice_at(first_offset(reply), exchange->errand.demand.policy->slice),
                    clock_cache());
    return SHAPING_WAITS;
}

static void start_piece(struct exchange *exchange, uint64_t offset, bool insists)
{
    struct stitch *stitch = exchange->slicing.stitch;
    struct exchange *piece = &stitch->piece;
    exchange_end(piece, false);
    init_piece(exchange);
    stitch->held = (struct range){0};
    stitch->insists = insists;
    piece->errand.demand.directives.no_cache |= insists;
    slicing_look_up(piece, slice_at(offset, piece->errand.demand.policy->slice), piece->started);
}

/* Whether the piece has the byte at `offset` of the representation that the reply began with. An
 * origin may send all of it instead of a slice. */
static bool accept_piece(struct exchange *exchange, uint64_t offset)
{
    struct stitch *stitch = exchange->slicing.stitch;
    const struct object *object = stitch->piece.reply.object;
    if (!object)
        return false;
    struct fields first = object_fields(exchange->reply.object);
    struct fields fields = object_fields(object);
    int64_t length = object_progress(object).length;
    struct extent extent = {{0, stitch->total}, stitch->total};
    bool placed = object->status == 206
                      ? extent_read(&extent, &fields, length) && extent.total == stitch->total
                      : object->status == 200 && length == (int64_t)stitch->total;
    if (!placed || !range_holds(extent.range, offset) || !partials_combine(&first, &fields))
        return false;
    stitch->held = extent.range;
    return true;
}

/* Whether a piece that does not fit came from the origin just now, and was no passing failure. */
static bool proves_change(const struct exchange *piece)
{
    int status = piece->status.origin_status;
    return piece->reply.object && status != 0 &&
           (status < 400 || status == 404 || status == 410 || status == 416);
}

/* Returns BODY_WHOLE once the piece holds the byte at `offset`. */
static enum body_state find_piece(struct exchange *exchange, uint64_t offset)
{
    struct stitch *stitch = exchange->slicing.stitch;
    struct exchange *piece = &stitch->piece;
    if (range_holds(stitch->held, offset))
        return BODY_WHOLE;
    if (stitch->held.end > 0)
        start_piece(exchange, offset, false);
    while (exchange_advance(piece, NULL)) {
        if (accept_piece(exchange, offset))
            return BODY_WHOLE;
        /* A stored slice may be the older of the two. */
        bool asked = piece->status.forward != FORWARD_NONE && !piece->status.collapsed;
        if (asked || stitch->insists) {
            /* Once is enough, however many replies began with the old slices. */
            if (proves_change(piece) && !shelf_judge(exchange->reply.object).purged)
                slicing_drop_all(exchange);
            return BODY_CUT;
        }
        start_piece(exchange, offset, true);
    }
    return BODY_OPEN;
}

enum body_state stitch_peek(struct exchange *exchange, struct view *view)
{
    struct stitch *stitch = exchange->slicing.stitch;
    struct reply *reply = &exchange->reply;
    if (reply->segment == reply->segment_count || reply->segments[reply->segment].is_text)
        return reply_peek(reply, view);
    const struct segment *segment = &reply->segments[reply->segment];
    view_set(view, SPAN(""));
    enum body_state state = find_piece(exchange, segment->start);
    if (state == BODY_CUT)
        exchange->state = EXCHANGE_BROKEN;
    if (state != BODY_WHOLE)
        return state;

    struct range held = stitch->held;
    reply_select(&stitch->piece.reply, segment->start - held.start,
                 MIN(segment->end, held.end) - held.start);
    exchange_advance(&stitch->piece, NULL);
    state = exchange_peek(&stitch->piece, view);
    bool ends_reply = segment->end <= held.end && reply->segment + 1 == reply->segment_count;
    return state == BODY_WHOLE && !ends_reply ? BODY_OPEN : state;
}
