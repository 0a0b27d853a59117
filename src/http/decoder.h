/* Decodes an HTTP/1 body's framing, however its bytes are split (RFC 9112 sections 6 and 7). */
#pragma once

#include "http/syntax.h"

enum decoder_state {
    DECODER_DONE,
    DECODER_MALFORMED,
    DECODER_UNTIL_CLOSE,
    DECODER_SIZED,
    DECODER_CHUNK_START,
    DECODER_CHUNK_SIZE,
    DECODER_CHUNK_SPACE,
    DECODER_CHUNK_EXTENSION,
    DECODER_CHUNK_DATA,
    DECODER_CHUNK_END,
    DECODER_TRAILER_START,
    DECODER_TRAILER_NAME,
    DECODER_TRAILER,
    DECODER_LINE_FEED,
};

struct decoder {
    enum decoder_state state;
    enum decoder_state after_line; /* follows DECODER_LINE_FEED */
    uint64_t remaining;            /* of the body or the chunk */
    size_t overhead;               /* bytes of framing since the last data */
    bool any_trailers;             /* if set, a trailer may be any line */
};

/* With neither chunks nor a length, the body runs until the connection closes. */
struct decoder decoder_start(bool chunked, int64_t length);

/* Consumes framing and at most one run of data from `*input`, and returns that run, which may be
 * empty. Consumes nothing once the state is done or malformed. Trailers are dropped. */
struct span decoder_next(struct decoder *decoder, struct span *input);

static inline bool decoder_wants_input(const struct decoder *decoder)
{
    return decoder->state != DECODER_DONE && decoder->state != DECODER_MALFORMED;
}
