/* Compresses bytes with zlib or libbrotlienc. */
#pragma once

#include "base/buffer.h"
#include "http/coding.h"

enum encoding_result {
    ENCODED,
    ENCODING_TOO_LONG,
    ENCODING_FAILED, /* memory ran out */
};

/* Appends `plain` in a coding other than identity, if that takes at most `limit` bytes.
 * It is slow, so never call it on an event loop. */
enum encoding_result coding_encode(enum coding coding, struct span plain, size_t limit,
                                   struct buffer *out);
