/* Which responses may be compressed, for which requests, and the head of a compressed response.
 *
 * Its entity tag is the origin's with a suffix that names the coding. The suffix is removed from
 * conditions that go to the origin. */
#pragma once

#include "http/coding.h"
#include "http/request.h"

/* A smaller body gains nothing. The upper limit bounds the time and memory of one compression. */
#define SMALLEST_COMPRESSED 256
#define LARGEST_COMPRESSED (16 * MIB)

/* The request's preferred coding among those that Larder produces (RFC 9110 section 12.5.3). */
enum coding coding_choose(const struct fields *request);

/* `length` may be LENGTH_UNKNOWN. */
bool response_is_compressible(int status, const struct fields *response, int64_t length);

/* Appends the head of a response in `coding`, given the original's. */
void coded_head_append(struct buffer *out, struct span head, enum coding coding);

/* The first returns the request's fields that must be rewritten for the origin. The second appends
 * their replacements. */
field_set compression_rewritten_fields(const struct request *request);
void compression_rewrite_request(struct buffer *out, const struct request *request,
                                 field_set fields);
