/* The content codings that Larder can apply (RFC 9110 section 8.4.1). */
#pragma once

#include "base/buffer.h"

/* Of two that a client likes equally, the later is chosen. */
enum coding {
    CODING_IDENTITY,
    CODING_GZIP,
    CODING_BROTLI,
    CODING_COUNT
};

/* As Content-Encoding has it. */
struct span coding_name(enum coding coding);

enum encoding_result {
    ENCODED,
    ENCODING_TOO_LONG,
    ENCODING_FAILED, /* memory ran out */
};

/* Appends `plain` in a coding other than identity, if that takes at most `limit` bytes.
 * It takes long: not for an event loop. */
enum encoding_result coding_encode(enum coding coding, struct span plain, size_t limit,
                                   struct buffer *out);
