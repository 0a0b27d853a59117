/* Reads text as editors save it: in any Unicode encoding, with any line ending. */
#pragma once

#include <iconv.h>

#include "base/buffer.h"

/* Turns UTF-16 and UTF-32 into UTF-8 a piece at a time, and passes other bytes on as they are.
 * A zeroed one does only the latter. */
struct text_decoder {
    const char *encoding; /* iconv's name for it, or NULL for single bytes */
    iconv_t converter;
    bool met_damage; /* the last call stopped at bytes that are no character */
};

/* Detects the encoding from the start of the text, and takes a byte-order mark off it. False if
 * this system cannot convert that encoding. */
bool text_decoder_open(struct text_decoder *decoder, struct span *start);
void text_decoder_close(struct text_decoder *decoder);

/* Takes up to `room` bytes of text off `*bytes`. They lie either in `storage` or where they were.
 * Empty once what is left begins with a character that is damaged or not yet whole. */
struct span text_decoder_take(struct text_decoder *decoder, struct span *bytes, char *storage,
                              size_t room);

/* Turns a whole file's UTF-16 or UTF-32 into UTF-8, and drops a byte-order mark. Returns NULL, or
 * what is wrong with the text in `*encoding`, and then only the valid start of the text is left. */
const char *text_decode(struct buffer *text, const char **encoding);

/* The Unicode value of each byte in a code page such as windows-1252, or -1 where it has none.
 * False if iconv does not know the name. */
bool text_read_code_page(const char *name, int values[256]);

/* Takes a line from `*rest`, without its ending or a byte-order mark. */
struct span text_next_line(struct span *rest);

bool text_is_utf8(struct span text);
