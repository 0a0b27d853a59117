#include "http/decoder.h"

#include "base/assert.h"

/* The most framing allowed between two runs of data: chunk extensions, or the trailers. */
#define OVERHEAD_LIMIT (80 * KIB)

struct decoder decoder_start(bool chunked, int64_t length)
{
    if (chunked)
        return (struct decoder){.state = DECODER_CHUNK_START};
    DEBUG_ASSERT(length >= LENGTH_UNKNOWN);
    if (length == LENGTH_UNKNOWN)
        return (struct decoder){.state = DECODER_UNTIL_CLOSE};
    return (struct decoder){.state = length > 0 ? DECODER_SIZED : DECODER_DONE,
                            .remaining = (uint64_t)length};
}

static enum decoder_state end_line(struct decoder *decoder, enum decoder_state next)
{
    decoder->after_line = next;
    return DECODER_LINE_FEED;
}

static enum decoder_state end_size_line(struct decoder *decoder)
{
    return end_line(decoder, decoder->remaining > 0 ? DECODER_CHUNK_DATA : DECODER_TRAILER_START);
}

static enum decoder_state read_after_size(char byte)
{
    if (byte == ';')
        return DECODER_CHUNK_EXTENSION;
    return ascii_is_blank(byte) ? DECODER_CHUNK_SPACE : DECODER_MALFORMED;
}

static enum decoder_state read_size(struct decoder *decoder, char byte)
{
    int digit = ascii_hex_value(byte);
    if (digit >= 0 && decoder->remaining < (UINT64_C(1) << 56)) {
        decoder->remaining = decoder->remaining * 16 + (uint64_t)digit;
        return DECODER_CHUNK_SIZE;
    }
    if (decoder->state == DECODER_CHUNK_START)
        return DECODER_MALFORMED;
    return byte == '\r' ? end_size_line(decoder) : read_after_size(byte);
}

static enum decoder_state read_framing(struct decoder *decoder, char byte)
{
    struct span text = {&byte, 1};
    switch (decoder->state) {
    case DECODER_CHUNK_START:
    case DECODER_CHUNK_SIZE:
        return read_size(decoder, byte);
    case DECODER_CHUNK_SPACE:
        return byte == '\r' ? end_size_line(decoder) : read_after_size(byte);
    case DECODER_CHUNK_EXTENSION:
        if (byte == '\r')
            return end_size_line(decoder);
        return is_field_text(text) ? DECODER_CHUNK_EXTENSION : DECODER_MALFORMED;
    case DECODER_CHUNK_END:
        return byte == '\r' ? end_line(decoder, DECODER_CHUNK_START) : DECODER_MALFORMED;
    case DECODER_TRAILER_START:
        if (byte == '\r')
            return end_line(decoder, DECODER_DONE);
        if (decoder->any_trailers && byte != '\n')
            return DECODER_TRAILER;
        return is_token(text) ? DECODER_TRAILER_NAME : DECODER_MALFORMED;
    case DECODER_TRAILER_NAME:
        if (byte == ':')
            return DECODER_TRAILER;
        return is_token(text) ? DECODER_TRAILER_NAME : DECODER_MALFORMED;
    case DECODER_TRAILER:
        if (byte == '\r')
            return end_line(decoder, DECODER_TRAILER_START);
        if (decoder->any_trailers && byte != '\n')
            return DECODER_TRAILER;
        return is_field_text(text) ? DECODER_TRAILER : DECODER_MALFORMED;
    case DECODER_LINE_FEED:
        return byte == '\n' ? decoder->after_line : DECODER_MALFORMED;
    default:
        ASSERT(!"a state that reads no framing");
        return DECODER_MALFORMED;
    }
}

static struct span take_data(struct decoder *decoder, struct span *input)
{
    struct span data = *input;
    if (decoder->state != DECODER_UNTIL_CLOSE) {
        ASSERT(decoder->remaining > 0);
        data.length = MIN(data.length, decoder->remaining);
        decoder->remaining -= data.length;
        if (decoder->remaining == 0)
            decoder->state = decoder->state == DECODER_SIZED ? DECODER_DONE : DECODER_CHUNK_END;
    }
    decoder->overhead = 0;
    *input = span_after(*input, data.length);
    return data;
}

struct span decoder_next(struct decoder *decoder, struct span *input)
{
    while (input->length > 0 && decoder_wants_input(decoder)) {
        if (decoder->state == DECODER_UNTIL_CLOSE || decoder->state == DECODER_SIZED ||
            decoder->state == DECODER_CHUNK_DATA)
            return take_data(decoder, input);
        decoder->state = ++decoder->overhead > OVERHEAD_LIMIT
                             ? DECODER_MALFORMED
                             : read_framing(decoder, input->data[0]);
        *input = span_after(*input, 1);
    }
    return SPAN_ABSENT;
}
