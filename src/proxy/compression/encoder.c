#include "proxy/compression/encoder.h"

#include <brotli/encode.h>
#define ZLIB_CONST
#include <zlib.h>

/* At higher levels, the time taken grows much faster than the saving. */
#define GZIP_LEVEL 6
#define BROTLI_QUALITY 6

#define GZIP_WINDOW_BITS (MAX_WBITS + 16) /* 16 asks for gzip's wrapper */

/* `*size` is the room at `out`, and becomes how much of it was used. */
static enum encoding_result encode_gzip(struct span plain, uint8_t *out, size_t *size)
{
    z_stream stream = {.next_in = (const uint8_t *)plain.data,
                       .avail_in = (uInt)plain.length,
                       .avail_out = (uInt)*size};
    stream.next_out = out;
    if (deflateInit2(&stream, GZIP_LEVEL, Z_DEFLATED, GZIP_WINDOW_BITS, MAX_MEM_LEVEL,
                     Z_DEFAULT_STRATEGY) != Z_OK)
        return ENCODING_FAILED;
    bool finished = deflate(&stream, Z_FINISH) == Z_STREAM_END;
    *size = stream.total_out;
    deflateEnd(&stream);
    return finished ? ENCODED : ENCODING_TOO_LONG;
}

static enum encoding_result encode_brotli(struct span plain, uint8_t *out, size_t *size)
{
    /* A client allocates the whole window, so make it no larger than the text needs. */
    int window_bits = 17;
    while (window_bits < BROTLI_DEFAULT_WINDOW && (size_t)1 << window_bits < plain.length + 16)
        window_bits++;
    return BrotliEncoderCompress(BROTLI_QUALITY, window_bits, BROTLI_MODE_TEXT, plain.length,
                                 (const uint8_t *)plain.data, size, out)
               ? ENCODED
               : ENCODING_TOO_LONG;
}

enum encoding_result coding_encode(enum coding coding, struct span plain, size_t limit,
                                   struct buffer *out)
{
    if (!buffer_reserve(out, limit))
        return ENCODING_FAILED;
    uint8_t *room = (uint8_t *)out->data + out->length;
    enum encoding_result result = coding == CODING_GZIP ? encode_gzip(plain, room, &limit)
                                                        : encode_brotli(plain, room, &limit);
    if (result == ENCODED)
        out->length += limit;
    return result;
}
