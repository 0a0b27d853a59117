#include "base/text_encoding.h"

#include <errno.h>
#include <stddef.h>

#define UTF8_MARK SPAN("\xEF\xBB\xBF")

/* Whether the bytes begin as `shape` does, in which `a` stands for any ASCII character. */
static bool begins_like(struct span bytes, struct span shape)
{
    if (bytes.length < shape.length)
        return false;
    for (size_t i = 0; i < shape.length; i++) {
        bool ascii = bytes.data[i] != '\0' && (unsigned char)bytes.data[i] < 0x80;
        if (shape.data[i] == 'a' ? !ascii : bytes.data[i] != shape.data[i])
            return false;
    }
    return true;
}

/* A byte-order mark or an ASCII character shows the width and order of the rest. */
static const char *take_encoding(struct span *bytes)
{
    static const struct {
        const char *name;
        struct span marked;
        struct span unmarked;
    } encodings[] = {
        {"UTF-32LE", SPAN_INIT("\xFF\xFE\0\0"), SPAN_INIT("a\0\0\0")},
        {"UTF-32BE", SPAN_INIT("\0\0\xFE\xFF"), SPAN_INIT("\0\0\0a")},
        {"UTF-16LE", SPAN_INIT("\xFF\xFE"), SPAN_INIT("a\0")},
        {"UTF-16BE", SPAN_INIT("\xFE\xFF"), SPAN_INIT("\0a")},
    };
    /* One NUL alone is more likely a stray byte than an encoding. */
    struct span after_nul = *bytes;
    span_cut(&after_nul, '\0');
    bool several_nuls = span_contains(after_nul, '\0');

    for (size_t i = 0; i < COUNT_OF(encodings); i++) {
        if (span_skip(bytes, encodings[i].marked) ||
            (several_nuls && begins_like(*bytes, encodings[i].unmarked)))
            return encodings[i].name;
    }
    span_skip(bytes, UTF8_MARK);
    return NULL;
}

bool text_decoder_open(struct text_decoder *decoder, struct span *start)
{
    *decoder = (struct text_decoder){.encoding = take_encoding(start)};
    iconv_t converter = decoder->encoding ? iconv_open("UTF-8", decoder->encoding) : NULL;
    if ((intptr_t)converter == -1)
        return false;
    decoder->converter = converter;
    return true;
}

void text_decoder_close(struct text_decoder *decoder)
{
    if (decoder->converter)
        iconv_close(decoder->converter);
    decoder->converter = NULL;
}

struct span text_decoder_take(struct text_decoder *decoder, struct span *bytes, char *storage,
                              size_t room)
{
    if (!decoder->converter || bytes->length == 0) {
        struct span text = span_first(*bytes, MIN(bytes->length, room));
        *bytes = span_after(*bytes, text.length);
        return text;
    }
    char *from = (char *)bytes->data;
    char *to = storage;
    bool stopped = iconv(decoder->converter, &from, &bytes->length, &to, &room) == (size_t)-1;
    decoder->met_damage = stopped && errno == EILSEQ;
    bytes->data = from;
    return span_between(storage, to);
}

/* Appends as much as is valid. Returns NULL, or what is wrong with the rest. */
static const char *convert(struct text_decoder *decoder, struct span bytes, struct buffer *text)
{
    size_t room = 2 * bytes.length;
    if (!buffer_reserve(text, room + 1))
        return "out of memory";
    text->length = text_decoder_take(decoder, &bytes, text->data, room).length;
    return bytes.length > 0 ? "a character here is damaged or cut short" : NULL;
}

const char *text_decode(struct buffer *text, const char **encoding)
{
    struct text_decoder decoder;
    struct span bytes = buffer_span(text);
    const char *problem = NULL;
    if (!text_decoder_open(&decoder, &bytes)) {
        problem = "this system's iconv cannot convert it";
        text->length = 0;
    } else if (decoder.encoding) {
        struct buffer wide = *text;
        *text = (struct buffer){0};
        problem = convert(&decoder, bytes, text);
        buffer_free(&wide);
    } else if (bytes.length < text->length) {
        memmove(text->data, bytes.data, bytes.length);
        text->length = bytes.length;
    }
    *encoding = decoder.encoding;
    text_decoder_close(&decoder);
    /* DOS tools end a file with Control-Z. */
    if (!problem && text->length > 0 && text->data[text->length - 1] == '\x1A')
        text->length--;
    return problem;
}

bool text_read_code_page(const char *name, int values[256])
{
    iconv_t converter = iconv_open("WCHAR_T", name);
    if ((intptr_t)converter == -1)
        return false;
    for (int byte = 0; byte < 256; byte++) {
        wchar_t value = 0;
        char *from = &(char){(char)byte};
        char *to = (char *)&value;
        size_t room = sizeof value;
        iconv(converter, &from, &(size_t){1}, &to, &room);
        iconv(converter, NULL, NULL, &to, &room); /* a letter may be held back for its accent */
        values[byte] = room == 0 ? (int)value : -1;
    }
    iconv_close(converter);
    return true;
}

struct span text_next_line(struct span *rest)
{
    /* A byte-order mark may start any line, since joining two files leaves one in the middle. */
    while (span_skip(rest, UTF8_MARK))
        continue;
    struct span line = span_first(*rest, 0);
    while (line.length < rest->length && line.data[line.length] != '\r' &&
           line.data[line.length] != '\n')
        line.length++;
    *rest = span_after(*rest, line.length);
    if (rest->length == 0)
        *rest = SPAN_ABSENT;
    else if (!span_skip(rest, SPAN("\r\n")))
        *rest = span_after(*rest, 1);
    return line;
}

bool text_is_utf8(struct span text)
{
    static const uint32_t smallest[] = {0, 0x80, 0x800, 0x10000};
    for (size_t i = 0; i < text.length;) {
        unsigned char first = text.data[i++];
        if (first < 0x80)
            continue;
        size_t more = first >= 0xF0 ? 3 : first >= 0xE0 ? 2 : 1;
        if (first < 0xC0 || first >= 0xF8 || more > text.length - i)
            return false;
        uint32_t code = first & (0x3FU >> more);
        for (size_t end = i + more; i < end; i++) {
            if ((text.data[i] & 0xC0) != 0x80)
                return false;
            code = code << 6 | (text.data[i] & 0x3F);
        }
        if (code < smallest[more] || code > 0x10FFFF || (code >= 0xD800 && code <= 0xDFFF))
            return false;
    }
    return true;
}
