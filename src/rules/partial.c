#include "rules/partial.h"

#include <inttypes.h>

#include "rules/validation.h"

/* RFC 9110 section 14.4. */
static bool content_range_parse(struct content_range *extent, struct span text)
{
    uint64_t last;
    if (!span_skip_nocase(&text, SPAN("bytes ")) ||
        !span_to_number(span_cut(&text, '-'), &extent->range.start) ||
        !span_to_number(span_cut(&text, '/'), &last) || !span_to_number(text, &extent->total))
        return false;
    extent->range.end = last + 1;
    /* The limit leaves room for the boundaries of a multipart reply. */
    return extent->range.start <= last && last < extent->total && extent->total <= INT64_MAX / 2;
}

bool content_range_read(struct content_range *extent, const struct fields *response, int64_t length)
{
    struct field_cursor cursor = fields_open(response, FIELD_CONTENT_RANGE);
    struct span value;
    return cursor_next_value(&cursor, &value) && content_range_parse(extent, value) &&
           !cursor_next_value(&cursor, &value) &&
           (length == LENGTH_UNKNOWN ||
            (uint64_t)length == extent->range.end - extent->range.start);
}

bool content_range_covers(const struct content_range *extent, struct span value,
                          struct ranges *ranges)
{
    if (ranges_parse(value, extent->total, ranges) != RANGE_SATISFIABLE)
        return false;
    for (size_t i = 0; i < ranges->count; i++) {
        if (ranges->items[i].start < extent->range.start ||
            ranges->items[i].end > extent->range.end)
            return false;
    }
    return true;
}

/* The codings are compared too, because some origins give them all the same validator. */
bool partials_combine(const struct fields *a, const struct fields *b)
{
    return same_representation(a, b) &&
           span_equal(fields_get(a, FIELD_CONTENT_ENCODING), fields_get(b, FIELD_CONTENT_ENCODING));
}

/* Slices. */

bool slice_is_valid(struct range slice, const struct fields *response, int64_t length)
{
    struct content_range extent;
    return content_range_read(&extent, response, length) && extent.range.start == slice.start &&
           extent.range.end == MIN(slice.end, extent.total) && partials_combine(response, response);
}

/* A suffix range cannot be placed until the total is known, so it starts with the first slice. */
struct range slice_for_request(const struct request *request, uint64_t size)
{
    const uint64_t endless = INT64_MAX;
    struct ranges ranges;
    bool placed = request->method == METHOD_GET &&
                  ranges_parse(fields_get(&request->fields, FIELD_RANGE), endless, &ranges) ==
                      RANGE_SATISFIABLE &&
                  ranges.items[0].start < endless / 2;
    return slice_at(placed ? ranges.items[0].start : 0, size);
}

void slice_append(struct buffer *out, struct range slice)
{
    buffer_printf(out, "bytes=%" PRIu64 "-%" PRIu64, slice.start, slice.end - 1);
}

void partial_promote(struct response *response, struct buffer *storage)
{
    struct content_range extent;
    if (response->status != 206 ||
        !content_range_read(&extent, &response->fields, response->length) ||
        response->length != (int64_t)extent.total)
        return;
    fields_copy(storage, response->fields.text, FIELD_BIT(CONTENT_RANGE));
    if (storage->failed)
        return;
    response->status = 200;
    response->reason = status_reason(200);
    response->fields.text = buffer_span(storage);
}

/* Parts. */

bool part_is_storable(const struct response *response, const struct request *request)
{
    /* After If-Range the origin may leave out what the client is known to have. */
    bool abridged = fields_have(&request->fields, FIELD_IF_RANGE) &&
                    !fields_have(&response->fields, FIELD_CONTENT_TYPE);
    struct content_range extent;
    return !abridged && content_range_read(&extent, &response->fields, response->length) &&
           extent.range.end - extent.range.start <= PART_LIMIT;
}

/* The mark is one line: Content-Range, then each strong validator that If-Range may name, separated
 * by CRs. */
void part_mark_append(struct buffer *variant, const struct fields *response)
{
    static const enum field_id validators[] = {FIELD_ETAG, FIELD_LAST_MODIFIED};
    buffer_append_char(variant, PART_MARK);
    buffer_append(variant, fields_get(response, FIELD_CONTENT_RANGE));
    for (size_t i = 0; i < COUNT_OF(validators); i++) {
        struct span value = fields_get(response, validators[i]);
        if (validator_is_strong(response, value)) {
            buffer_append_char(variant, '\r');
            buffer_append(variant, value);
        }
    }
    buffer_append_char(variant, '\n');
}

bool part_satisfies(struct span variant, const struct request *request)
{
    struct span mark = span_after(span_cut(&variant, '\n'), 1);
    struct content_range extent;
    struct ranges ranges;
    if (request->method != METHOD_GET || !content_range_parse(&extent, span_cut(&mark, '\r')) ||
        !content_range_covers(&extent, fields_get(&request->fields, FIELD_RANGE), &ranges))
        return false;
    struct span condition = fields_get(&request->fields, FIELD_IF_RANGE);
    bool met = !condition.data;
    while (mark.data && !met)
        met = span_equal(span_cut(&mark, '\r'), condition);
    return met;
}
