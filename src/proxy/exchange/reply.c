#include "proxy/exchange/reply.h"

#include <inttypes.h>

#include "base/assert.h"
#include "base/hash.h"
#include "http/date.h"
#include "rules/opt_out.h"
#include "rules/partial.h"
#include "rules/validation.h"
#include "store/disk/stream_read.h"

/* How much of a body a client waits through to reach its range. */
#define SKIP_LIMIT (4 * MIB)

/* What a 304 leaves out (RFC 9110 section 15.4.5). */
#define CONTENT_FIELDS                                                                     \
    (FIELD_BIT(CONTENT_TYPE) | FIELD_BIT(CONTENT_ENCODING) | FIELD_BIT(CONTENT_LANGUAGE) | \
     PART_FIELDS | FIELD_BIT(REPR_DIGEST))

/* What is true of a whole body and not of a part. */
#define PART_FIELDS (FIELD_BIT(CONTENT_RANGE) | FIELD_BIT(CONTENT_MD5) | FIELD_BIT(CONTENT_DIGEST))

#define LIFETIME_FIELDS \
    (FIELD_BIT(CACHE_CONTROL) | FIELD_BIT(CDN_CACHE_CONTROL) | FIELD_BIT(EXPIRES))

void reply_init(struct reply *reply)
{
    memset(reply, 0, offsetof(struct reply, segments));
    reply->extra = BUFFER_IN(reply->extra_storage);
}

void reply_drop_object(struct reply *reply)
{
    body_detach(&reply->reader);
    object_release(reply->object);
    reply->object = NULL;
}

void reply_free(struct reply *reply)
{
    reply_drop_object(reply);
    buffer_free(&reply->extra);
    buffer_free(&reply->own_head);
    buffer_free(&reply->text);
}

void reply_take_object(struct reply *reply, struct object *object, struct task *wake)
{
    DEBUG_ASSERT(!reply->object);
    reply->object = object;
    reply->head = object_head(object);
    reply->source_status = object->status;
    if (reply->reader.body == object->body)
        return;
    body_detach(&reply->reader);
    if (object->body)
        body_attach(object->body, &reply->reader, wake);
}

static void add_segment(struct reply *reply, uint64_t start, uint64_t end, bool is_text)
{
    ASSERT(reply->segment_count < COUNT_OF(reply->segments));
    reply->segments[reply->segment_count++] = (struct segment){start, end, is_text};
    reply->length = end == UINT64_MAX ? LENGTH_UNKNOWN : reply->length + (int64_t)(end - start);
}

/* Makes a segment of the text that has been added since `start`. */
static void add_text(struct reply *reply, size_t start)
{
    add_segment(reply, start, reply->text.length, true);
}

/* The next segment that comes from the object's body, past any of the reply's own text. */
static const struct segment *next_body_segment(const struct reply *reply)
{
    for (size_t i = reply->segment; i < reply->segment_count && reply->reader.body; i++) {
        if (!reply->segments[i].is_text)
            return &reply->segments[i];
    }
    return NULL;
}

void reply_resume(struct reply *reply)
{
    const struct segment *next = next_body_segment(reply);
    if (next)
        body_seek(&reply->reader, next->start);
    else
        body_detach(&reply->reader);
}

void reply_select(struct reply *reply, uint64_t start, uint64_t end)
{
    reply->segments[0] = (struct segment){start, end, false};
    reply->segment = 0;
    reply->segment_count = 1;
    reply_resume(reply);
}

bool reply_resume_from_disk(struct reply *reply)
{
    const struct segment *next = next_body_segment(reply);
    return next && disk_stream_start(&reply->reader, next->start, next->end);
}

static void finish(struct reply *reply, const struct request *request, int status)
{
    reply->status = status;
    if (reply->own_head.length > 0)
        reply->head = buffer_span(&reply->own_head);
    reply->has_length = status_has_body(status);
    reply->has_body = reply->has_length && request->method != METHOD_HEAD && reply->length != 0;
    if (!reply->has_body)
        reply->segment_count = 0;
    reply_resume(reply);
}

static void send_whole(struct reply *reply, const struct request *request, int64_t length)
{
    add_segment(reply, 0, length == LENGTH_UNKNOWN ? UINT64_MAX : (uint64_t)length, false);
    finish(reply, request, reply->source_status);
}

void reply_pass(struct reply *reply, const struct request *request)
{
    send_whole(reply, request, object_progress(reply->object).length);
    if (request->method == METHOD_HEAD)
        reply->has_length = false; /* the head has the origin's */
}

static void begin_head(struct reply *reply, int status, field_set except)
{
    status_line_append(&reply->own_head, status, status_reason(status));
    fields_copy(&reply->own_head, head_fields(reply->head).text, except);
}

static void append_content_range(struct buffer *out, struct range range, int64_t total)
{
    buffer_printf(out, "Content-Range: bytes %" PRIu64 "-%" PRIu64 "/%" PRId64 "\r\n", range.start,
                  range.end - 1, total);
}

/* RFC 9110 section 14.6. */
static void send_parts(struct reply *reply, const struct ranges *ranges, int64_t total,
                       uint64_t base)
{
    struct fields stored = head_fields(reply->head);
    struct span type = fields_get(&stored, FIELD_CONTENT_TYPE);
    uint64_t boundary = random_number();
    begin_head(reply, 206, PART_FIELDS | FIELD_BIT(CONTENT_TYPE));
    buffer_printf(&reply->own_head,
                  "Content-Type: multipart/byteranges; boundary=%016" PRIx64 "\r\n", boundary);
    for (size_t i = 0; i < ranges->count; i++) {
        size_t start = reply->text.length;
        buffer_printf(&reply->text, "\r\n--%016" PRIx64 "\r\n", boundary);
        if (type.data)
            field_append(&reply->text, field_name(FIELD_CONTENT_TYPE), type);
        append_content_range(&reply->text, ranges->items[i], total);
        buffer_append(&reply->text, SPAN("\r\n"));
        add_text(reply, start);
        add_segment(reply, ranges->items[i].start - base, ranges->items[i].end - base, false);
    }
    size_t start = reply->text.length;
    buffer_printf(&reply->text, "\r\n--%016" PRIx64 "--\r\n", boundary);
    add_text(reply, start);
}

/* `base` is where in the representation the object's body begins. */
static enum range_result send_ranges(struct reply *reply, const struct request *request,
                                     const struct ranges *ranges, int64_t total, uint64_t base)
{
    if (ranges->count > 1) {
        send_parts(reply, ranges, total, base);
    } else {
        begin_head(reply, 206, PART_FIELDS);
        append_content_range(&reply->own_head, ranges->items[0], total);
        add_segment(reply, ranges->items[0].start - base, ranges->items[0].end - base, false);
    }
    finish(reply, request, 206);
    return REPLY_READY;
}

/* The 416 has none of the object's caching headers, or a cache downstream might store it in the
 * object's place. */
static enum range_result send_unsatisfiable(struct reply *reply, const struct request *request,
                                            int64_t total)
{
    begin_head(reply, 416, ~FIELD_BIT(DATE));
    buffer_printf(&reply->own_head, "Content-Range: bytes */%" PRId64 "\r\n", total);
    finish(reply, request, 416);
    return REPLY_READY;
}

/* A stream cannot seek backwards, unless the disk has it. */
static bool can_seek_to(const struct reply *reply, const struct ranges *ranges,
                        struct body_progress progress)
{
    for (size_t i = 1; i < ranges->count; i++) {
        if (ranges->items[i].start < ranges->items[i - 1].end)
            return progress.kept || body_disk_entry(reply->object->body);
    }
    return true;
}

bool reply_is_endless(const struct reply *reply)
{
    if (!reply->object || object_progress(reply->object).length != LENGTH_UNKNOWN)
        return false;
    struct fields fields = object_fields(reply->object);
    return response_is_endless(&fields);
}

static bool origin_offers_ranges(const struct reply *reply)
{
    struct fields fields = object_fields(reply->object);
    struct field_cursor cursor = fields_open_named(&fields, SPAN("Accept-Ranges"));
    struct span unit;
    return cursor_next_member(&cursor, &unit) && span_equal_nocase(unit, SPAN("bytes"));
}

/* A range is never sent without the total, since Safari would not play the video. The total comes
 * with the body's end, or from the origin if the end is far off. A stream pauses after a window,
 * so its end can be awaited only that far. */
static enum range_result send_range_of_unknown_total(struct reply *reply,
                                                     const struct request *request,
                                                     struct span range,
                                                     struct body_progress progress)
{
    const uint64_t endless = INT64_MAX;
    struct ranges ranges;
    bool valid = ranges_parse(range, endless, &ranges) == RANGE_SATISFIABLE;
    bool everything = valid && ranges.items[0].start == 0 && ranges.items[0].end == endless;
    if (!valid || everything || reply_is_endless(reply)) {
        send_whole(reply, request, LENGTH_UNKNOWN);
        return REPLY_READY;
    }
    bool worth_waiting =
        progress.arrived <= STREAM_WINDOW || (progress.kept && !origin_offers_ranges(reply));
    return progress.state == BODY_OPEN && worth_waiting ? REPLY_NEEDS_LENGTH : REPLY_NEEDS_FETCH;
}

static enum range_result send_range_of_whole(struct reply *reply, const struct request *request,
                                             struct span range)
{
    struct body_progress progress =
        reply->reader.body ? body_watch(&reply->reader) : object_progress(reply->object);
    if (progress.length == LENGTH_UNKNOWN)
        return send_range_of_unknown_total(reply, request, range, progress);
    struct ranges ranges;
    enum range_verdict verdict = ranges_parse(range, (uint64_t)progress.length, &ranges);
    if (verdict == RANGE_UNSATISFIABLE)
        return send_unsatisfiable(reply, request, progress.length);
    if (verdict == RANGE_IGNORED || !can_seek_to(reply, &ranges, progress)) {
        send_whole(reply, request, progress.length);
        return REPLY_READY;
    }
    if (ranges.items[0].start > progress.arrived + SKIP_LIMIT)
        return REPLY_NEEDS_FETCH;
    return send_ranges(reply, request, &ranges, progress.length, 0);
}

/* RFC 9110 section 13.2.1: conditions do not apply to errors and redirects. */
static bool send_not_modified(struct reply *reply, const struct request *request)
{
    struct fields stored = head_fields(reply->head);
    if (reply->source_status >= 300 || !client_is_current(&request->fields, &stored))
        return false;
    begin_head(reply, 304, CONTENT_FIELDS);
    finish(reply, request, 304);
    return true;
}

/* The value of Range, if it is to be obeyed. */
static struct span range_wanted(const struct reply *reply, const struct request *request)
{
    struct fields stored = head_fields(reply->head);
    bool applies = request->method == METHOD_GET && !reply->ignores_range &&
                   range_applies(&request->fields, &stored);
    return applies ? fields_get(&request->fields, FIELD_RANGE) : SPAN_ABSENT;
}

static enum range_result send_range_of_partial(struct reply *reply, const struct request *request)
{
    struct fields stored = head_fields(reply->head);
    struct body_progress progress = object_progress(reply->object);
    struct content_range content;
    struct ranges ranges;
    /* A 206 that was not asked for, or whose range cannot be read, is never shared. It is sent as
     * it came. */
    if (!fields_have(&request->fields, FIELD_RANGE) ||
        !content_range_read(&content, &stored, progress.length)) {
        send_whole(reply, request, progress.length);
        return REPLY_READY;
    }
    if (!content_range_covers(&content, range_wanted(reply, request), &ranges) ||
        !can_seek_to(reply, &ranges, progress) ||
        ranges.items[0].start > content.range.start + progress.arrived + SKIP_LIMIT)
        return REPLY_NEEDS_FETCH;
    return send_ranges(reply, request, &ranges, (int64_t)content.total, content.range.start);
}

enum range_result reply_apply_conditions(struct reply *reply, const struct request *request)
{
    if ((request->fields.absent & CLIENT_CONDITION_FIELDS) != CLIENT_CONDITION_FIELDS) {
        if (send_not_modified(reply, request))
            return REPLY_READY;
        struct span range = range_wanted(reply, request);
        if (range.data && reply->source_status == 200)
            return send_range_of_whole(reply, request, range);
    }
    if (reply->source_status == 206)
        return send_range_of_partial(reply, request);
    send_whole(reply, request, object_progress(reply->object).length);
    return REPLY_READY;
}

void reply_apply_conditions_as_whole(struct reply *reply, const struct request *request,
                                     uint64_t total)
{
    if (send_not_modified(reply, request))
        return;
    struct ranges ranges;
    enum range_verdict verdict = ranges_parse(range_wanted(reply, request), total, &ranges);
    if (verdict == RANGE_SATISFIABLE) {
        send_ranges(reply, request, &ranges, (int64_t)total, 0);
    } else if (verdict == RANGE_UNSATISFIABLE) {
        send_unsatisfiable(reply, request, (int64_t)total);
    } else {
        begin_head(reply, 200, PART_FIELDS);
        add_segment(reply, 0, total, false);
        finish(reply, request, 200);
    }
}

void reply_local(struct reply *reply, const struct request *request,
                 const struct local_response *response, int64_t now)
{
    reply_free(reply);
    reply_init(reply);
    struct buffer *head = &reply->own_head;
    status_line_append(head, response->status, status_reason(response->status));
    date_field_append(head, now);
    buffer_append(head, SPAN("Content-Type: text/plain; charset=utf-8\r\n"
                             "Cache-Control: no-store\r\n"));
    buffer_append(head, response->headers);
    buffer_printf(&reply->text, "%s\n", response->message);
    add_text(reply, 0);
    finish(reply, request, response->status);
}

static field_set headers_exempt_from_rules(const struct reply *reply)
{
    field_set exempt = FIXED_RESPONSE_FIELDS;
    /* A lifetime that is meant for a page must not make browsers keep an error in its place. */
    if (!reply->object || reply->status >= 500 || reply->status == 416)
        exempt |= LIFETIME_FIELDS;
    /* The type describes Larder's own text, or names the boundary between parts. */
    if (reply->text.length > 0)
        exempt |= FIELD_BIT(CONTENT_TYPE);
    return exempt;
}

void reply_apply_rules(struct reply *reply, const struct header_rules *rules)
{
    if (reply_failed(reply))
        return;
    field_set exempt = headers_exempt_from_rules(reply);
    struct span fields = head_fields(reply->head).text;
    struct buffer head = {0};
    buffer_grow(&head, reply->head.length + reply->extra.length + rules->set.length);
    buffer_append(&head, span_between(reply->head.data, fields.data));
    header_rules_keep(rules, fields, exempt, &head);
    header_rules_keep(rules, buffer_span(&reply->extra), exempt, &head);
    header_rules_add(rules, exempt, &head);
    buffer_clear(&reply->extra);
    buffer_free(&reply->own_head);
    reply->own_head = head;
    reply->head = buffer_span(&head);
}

enum body_state reply_peek(struct reply *reply, struct view *view)
{
    view_set(view, SPAN(""));
    if (reply->segment == reply->segment_count)
        return BODY_WHOLE;
    const struct segment *segment = &reply->segments[reply->segment];
    uint64_t wanted = segment->end - segment->start;
    enum body_state state = BODY_OPEN;
    if (segment->is_text)
        view_set(view, (struct span){reply->text.data + segment->start, wanted});
    else if (!reply->object->body)
        view_set(view,
                 (struct span){object_inline_body(reply->object).data + segment->start, wanted});
    else
        state = body_peek(&reply->reader, wanted, view);

    if (view->length == wanted)
        return reply->segment + 1 == reply->segment_count ? BODY_WHOLE : BODY_OPEN;
    return state == BODY_WHOLE && segment->end != UINT64_MAX ? BODY_CUT : state;
}

void reply_consume(struct reply *reply, size_t count)
{
    if (count == 0)
        return;
    DEBUG_ASSERT(reply->segment < reply->segment_count);
    struct segment *segment = &reply->segments[reply->segment];
    DEBUG_ASSERT(count <= segment->end - segment->start);
    reply->sent += count;
    segment->start += count;
    if (segment->start == segment->end)
        reply->segment++;
    reply_resume(reply);
}
