/* Range and Content-Range, up to the bytes of the reply, which is read back as a client would.
 *
 * The input has three sections, separated by form feeds: the length of a representation, a
 * request's fields and a stored response's. With a Content-Range, that is a part of one. */
#include "messages.h"
#include "proxy/exchange/reply.h"
#include "rules/partial.h"

#define LONGEST_BODY 2000

static char byte_at(uint64_t offset)
{
    return (char)(offset % 251);
}

static void check_ranges(struct span value, uint64_t total)
{
    struct ranges ranges;
    if (ranges_parse(value, total, &ranges) != RANGE_SATISFIABLE)
        return;
    require(ranges.count > 0 && ranges.count <= RANGE_COUNT_LIMIT);
    uint64_t left = total;
    for (size_t i = 0; i < ranges.count; i++) {
        struct range range = ranges.items[i];
        require(range.start < range.end && range.end <= total && range.end - range.start <= left);
        left -= range.end - range.start;

        struct buffer *text = new_buffer();
        struct ranges again;
        slice_append(text, range);
        require(ranges_parse(buffer_span(text), total, &again) == RANGE_SATISFIABLE);
        require(again.items[0].start == range.start && again.items[0].end == range.end);
    }
}

/* Reading a reply. */

static struct span body_of(struct reply *reply)
{
    struct buffer *body = new_buffer();
    for (enum body_state state = BODY_OPEN; state == BODY_OPEN;) {
        struct view view;
        state = reply_peek(reply, &view);
        require(state == BODY_WHOLE || (state == BODY_OPEN && view.count == 1));
        buffer_append(body, (struct span){view.pieces[0].iov_base, view.length});
        reply_consume(reply, view.length);
    }
    return buffer_span(body);
}

static void take_bytes(struct span *body, struct range range)
{
    require(range.end - range.start <= body->length);
    for (uint64_t offset = range.start; offset < range.end; offset++)
        require(body->data[offset - range.start] == byte_at(offset));
    *body = span_after(*body, range.end - range.start);
}

static void take_range(struct span *body, const struct fields *fields, uint64_t total,
                       struct range asked)
{
    struct content_range sent;
    require(content_range_read(&sent, fields, LENGTH_UNKNOWN) && sent.total == total);
    require(sent.range.start == asked.start && sent.range.end == asked.end);
    take_bytes(body, asked);
}

static void take_parts(struct span *body, struct span type, uint64_t total,
                       const struct ranges *asked)
{
    require(span_skip(&type, SPAN("multipart/byteranges; boundary=")));
    for (size_t i = 0; i < asked->count; i++) {
        require(span_skip(body, SPAN("\r\n--")) && span_skip(body, type));
        require(span_skip(body, SPAN("\r\n")));
        const char *start = body->data;
        while (body->data && !span_starts(*body, SPAN("\r\n")))
            span_cut(body, '\n');
        require(body->data);
        struct fields fields = {.text = span_between(start, body->data)};
        require_field_lines(fields.text);
        *body = span_after(*body, 2);
        take_range(body, &fields, total, asked->items[i]);
    }
    require(span_skip(body, SPAN("\r\n--")) && span_skip(body, type));
    require(span_skip(body, SPAN("--\r\n")));
}

static void read_reply(struct reply *reply, const struct request *request, uint64_t total)
{
    struct fields fields = head_fields(reply->head);
    require_field_lines(fields.text);
    struct span body = body_of(reply);
    require(body.length == (uint64_t)reply->length);
    struct ranges asked;
    enum range_verdict verdict =
        ranges_parse(fields_get(&request->fields, FIELD_RANGE), total, &asked);
    require(reply->status != 206 || verdict == RANGE_SATISFIABLE);
    require(reply->status != 416 || verdict == RANGE_UNSATISFIABLE);
    if (reply->status == 200)
        take_bytes(&body, (struct range){0, total});
    else if (reply->status == 206 && asked.count == 1)
        take_range(&body, &fields, total, asked.items[0]);
    else if (reply->status == 206)
        take_parts(&body, fields_get(&fields, FIELD_CONTENT_TYPE), total, &asked);
    require(body.length == 0);
}

/* Making one. */

static void begin_reply(struct reply *reply, int status, const struct fields *stored,
                        struct range held)
{
    struct buffer *head = new_buffer();
    status_line_append(head, status, status_reason(status));
    buffer_append(head, stored->text);
    struct object_parts parts = {.head = buffer_span(head), .status = status};
    struct object *object = object_create_inline(&parts, held.end - held.start);
    require(object);
    char *body = (char *)object_inline_body(object).data;
    for (uint64_t offset = held.start; offset < held.end; offset++)
        body[offset - held.start] = byte_at(offset);
    reply_init(reply);
    reply_take_object(reply, object, NULL);
}

static void serve_whole(const struct request *request, const struct fields *stored, uint64_t total)
{
    struct reply reply;
    begin_reply(&reply, 200, stored, (struct range){0, total});
    require(reply_apply_conditions(&reply, request) == REPLY_READY);
    read_reply(&reply, request, total);
    reply_free(&reply);
}

static void serve_part(const struct request *request, const struct fields *stored,
                       struct content_range extent)
{
    struct buffer *mark = new_buffer();
    part_mark_append(mark, stored);
    bool suits = part_satisfies(exact_copy(buffer_span(mark)), request);

    struct reply reply;
    begin_reply(&reply, 206, stored, extent.range);
    if (reply_apply_conditions(&reply, request) != REPLY_READY) {
        require(!suits);
    } else if (reply.status == 206 && !fields_have(&request->fields, FIELD_RANGE)) {
        /* A 206 that the client did not ask for is relayed as it is, and never found in the cache.
         */
        struct span body = body_of(&reply);
        require(!suits);
        take_bytes(&body, extent.range);
        require(body.length == 0);
    } else {
        read_reply(&reply, request, extent.total);
    }
    reply_free(&reply);
}

/* Slices can stand for a representation of any size. */
static void serve_slices(const struct request *request, const struct fields *stored, uint64_t total)
{
    struct range first = slice_for_request(request, MIB);
    require(first.start % MIB == 0 && first.end - first.start == MIB);

    struct reply reply;
    begin_reply(&reply, 206, stored, (struct range){0, 0});
    reply_apply_conditions_as_whole(&reply, request, total);
    for (size_t i = 0; i < reply.segment_count; i++) {
        const struct segment *segment = &reply.segments[i];
        require(segment->start < segment->end);
        require(segment->end <= (segment->is_text ? reply.text.length : total));
    }
    require(reply.length >= 0);
    reply_free(&reply);
}

void fuzz_ranges(struct span input)
{
    uint64_t total = 100;
    span_to_number(take_section(&input), &total);
    total = MIN(total, INT64_MAX / 2); /* as far as Content-Length goes */
    struct request request = request_with(take_section(&input));
    struct fields stored = fields_from(take_section(&input));
    check_ranges(exact_copy(fields_get(&request.fields, FIELD_RANGE)), total);
    serve_whole(&request, &stored, total % LONGEST_BODY);

    struct content_range extent;
    if (!content_range_read(&extent, &stored, LENGTH_UNKNOWN))
        return;
    require(extent.range.start < extent.range.end && extent.range.end <= extent.total);
    serve_slices(&request, &stored, extent.total);
    if (extent.range.end - extent.range.start <= LONGEST_BODY)
        serve_part(&request, &stored, extent);
}
