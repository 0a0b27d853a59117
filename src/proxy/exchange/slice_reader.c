/* One reply's body, joined from slices.
 *
 * The reply takes its head from one slice, and applies the client's conditions and ranges as if
 * that slice were the whole. Its bytes come from subrequests, one for each slice. There is one at a
 * time, which starts when the client is ready for its first byte. */
#include <stdlib.h>

#include "base/clock.h"
#include "proxy/exchange/private.h"
#include "rules/partial.h"

/* The second restart is for an object whose length changed during the first. */
#define RESTART_LIMIT 2

struct slice_reader {
    uint64_t total;
    struct range held; /* by the subrequest's object; empty until that has been checked */
    bool revalidates;  /* the subrequest is the second for its slice, and asks the origin */
    struct exchange subrequest;
};

const struct exchange *slice_reader_subrequest(const struct exchange *exchange)
{
    return &exchange->slices.reader->subrequest;
}

void slice_reader_end(struct exchange *exchange)
{
    exchange_end(&exchange->slices.reader->subrequest, false);
    free(exchange->slices.reader);
    exchange->slices.reader = NULL;
}

static bool create_reader(struct exchange *exchange, const struct content_range *first)
{
    struct slice_reader *reader = exchange->slices.reader = malloc(sizeof *reader);
    if (!reader)
        return false;
    reader->total = first->total;
    reader->held = first->range;
    reader->revalidates = false;
    subrequest_take_over(&reader->subrequest, exchange);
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

/* An origin's 206 often lacks Accept-Ranges (RFC 9110 section 14.3), and clients resume a download
 * only if they have seen it. */
static void offer_ranges(struct reply *reply)
{
    struct fields fields = object_fields(reply->object);
    if (reply->status == 200 && !fields_get_named(&fields, SPAN("Accept-Ranges")).data)
        buffer_append(&reply->extra, SPAN("Accept-Ranges: bytes\r\n"));
}

enum range_result slice_reader_start(struct exchange *exchange)
{
    struct reply *reply = &exchange->reply;
    struct fields fields = object_fields(reply->object);
    struct content_range first;
    if (!content_range_read(&first, &fields, LENGTH_UNKNOWN) || !create_reader(exchange, &first)) {
        slices_give_up(exchange);
        return REPLY_NEEDS_FETCH;
    }
    reply_apply_conditions_as_whole(reply, &exchange->ctx.request, first.total);
    offer_ranges(reply);
    /* The head should come from the slice that has the first bytes to send. If that one has changed
     * or fails, the client then gets a proper response, and not a cut one. */
    bool restarts = reply->has_body && !range_holds(first.range, first_offset(reply)) &&
                    exchange->slices.restarts++ < RESTART_LIMIT;
    if (restarts || !reply->has_body)
        slice_reader_end(exchange);
    if (!restarts)
        return REPLY_READY;
    slice_look_up(exchange, slice_at(first_offset(reply), exchange->ctx.route->policy->slice),
                  clock_cache());
    return REPLY_PENDING;
}

static void request_slice(struct exchange *exchange, uint64_t offset, bool revalidate)
{
    struct slice_reader *reader = exchange->slices.reader;
    exchange_end(&reader->subrequest, false);
    reader->held = (struct range){0};
    reader->revalidates = revalidate;
    subrequest_start(&reader->subrequest, exchange,
                     slice_at(offset, exchange->ctx.route->policy->slice), revalidate);
}

/* Whether the subrequest has the byte at `offset` of the representation that the reply began with.
 * An origin may send all of it instead of a slice. */
static bool accept_slice(struct exchange *exchange, uint64_t offset)
{
    struct slice_reader *reader = exchange->slices.reader;
    const struct object *object = reader->subrequest.reply.object;
    if (!object)
        return false;
    struct fields first = object_fields(exchange->reply.object);
    struct fields fields = object_fields(object);
    int64_t length = object_progress(object).length;
    struct content_range content = {{0, reader->total}, reader->total};
    bool same_total =
        object->status == 206
            ? content_range_read(&content, &fields, length) && content.total == reader->total
            : object->status == 200 && length == (int64_t)reader->total;
    if (!same_total || !range_holds(content.range, offset) || !partials_combine(&first, &fields))
        return false;
    reader->held = content.range;
    return true;
}

/* Whether a slice that does not fit has just come from the origin, and is no passing failure. */
static bool proves_change(const struct exchange *subrequest)
{
    int status = subrequest->status.origin_status;
    return subrequest->reply.object && status != 0 &&
           (status < 400 || status == 404 || status == 410 || status == 416);
}

/* Returns BODY_WHOLE once the subrequest holds the byte at `offset`. */
static enum body_state find_slice(struct exchange *exchange, uint64_t offset)
{
    struct slice_reader *reader = exchange->slices.reader;
    struct exchange *subrequest = &reader->subrequest;
    if (range_holds(reader->held, offset))
        return BODY_WHOLE;
    if (reader->held.end > 0)
        request_slice(exchange, offset, false);
    while (exchange_advance(subrequest, NULL)) {
        if (accept_slice(exchange, offset))
            return BODY_WHOLE;
        bool asked = subrequest->status.forward != FORWARD_NONE && !subrequest->status.collapsed;
        if (asked || reader->revalidates) {
            /* One purge is enough, however many replies began with the old slices. */
            if (proves_change(subrequest) && !object_check_purges(exchange->reply.object).purged)
                slices_purge(exchange);
            return BODY_CUT;
        }
        /* The stored slice may be older than the first, so the origin decides. */
        request_slice(exchange, offset, true);
    }
    return BODY_OPEN;
}

enum body_state slice_reader_peek(struct exchange *exchange, struct view *view)
{
    struct slice_reader *reader = exchange->slices.reader;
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

    struct range held = reader->held;
    struct range wanted = {segment->start - held.start, MIN(segment->end, held.end) - held.start};
    state = subrequest_peek(&reader->subrequest, wanted, view);
    bool ends_reply = segment->end <= held.end && reply->segment + 1 == reply->segment_count;
    return state == BODY_WHOLE && !ends_reply ? BODY_OPEN : state;
}
