/* Partial content: 206 responses (RFC 9110 section 15.3.7, RFC 9111 section 3.3).
 *
 * A slice is a 206 that Larder asked for, and has a key of its own. A part is a 206 that a client
 * asked for. It is stored as a variant of its URL, with a mark before the variant's text that says
 * which requests it can answer. */
#pragma once

#include "http/range.h"
#include "http/request.h"
#include "http/response.h"

/* The largest part that is stored. Each seek in a video asks for another open-ended range, and a
 * fill continues after its client has left. */
#define PART_LIMIT (32 * MIB)

/* Where a 206's body lies in its representation. */
struct content_range {
    struct range range;
    uint64_t total;
};

/* Returns false unless there is exactly one Content-Range, which gives the total and agrees with
 * the body's `length`. That may be LENGTH_UNKNOWN. */
bool content_range_read(struct content_range *extent, const struct fields *response,
                        int64_t length);

/* Whether all the ranges that a Range field's `value` asks for lie within `extent`. */
bool content_range_covers(const struct content_range *extent, struct span value,
                          struct ranges *ranges);

/* Whether bytes of the two responses may be sent as one body (RFC 9111 section 3.4). */
bool partials_combine(const struct fields *a, const struct fields *b);

/* Whether a 206 is exactly the slice that was asked for, and has a validator that lets it be
 * combined with others. */
bool slice_is_valid(struct range slice, const struct fields *response, int64_t length);

/* The slice of this size in which a request's first byte is likeliest to lie. */
struct range slice_for_request(const struct request *request, uint64_t size);

static inline struct range slice_at(uint64_t offset, uint64_t size)
{
    return (struct range){offset - offset % size, offset - offset % size + size};
}

/* Whether a request for a slice got the URL's whole response, as if it had had no Range. A server
 * error counts as the slice's, so that a stale slice may be served instead. */
static inline bool status_is_unsliced(int status)
{
    return status != 206 && status != 304 && status != 416 && status < 500;
}

/* Appends "bytes=FIRST-LAST". */
void slice_append(struct buffer *out, struct range slice);

/* Turns a 206 that holds everything into a 200, whose fields are then in `storage`. */
void partial_promote(struct response *response, struct buffer *storage);

/* Whether a 206 that answered a client's own Range may be stored as a part. */
bool part_is_storable(const struct response *response, const struct request *request);

void part_mark_append(struct buffer *variant, const struct fields *response);

#define PART_MARK '@' /* no field's name contains it */

static inline bool variant_is_part(struct span variant)
{
    return variant.length > 0 && variant.data[0] == PART_MARK;
}

static inline struct span variant_without_mark(struct span variant)
{
    if (variant_is_part(variant))
        span_cut(&variant, '\n');
    return variant;
}

/* Whether the part with this variant has all that the request asks for. */
bool part_satisfies(struct span variant, const struct request *request);
