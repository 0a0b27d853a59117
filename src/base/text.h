/* Text as editors save it: in any Unicode encoding, with any line ending. */
#pragma once

#include "base/buffer.h"

/* iconv's name for the UTF-16 or UTF-32 that `bytes` begin in, or NULL for single bytes. */
const char *text_wide_encoding(struct span bytes);

/* Turns a whole file's UTF-16 or UTF-32 into UTF-8; other bytes stay as they are. Returns NULL, or
 * what is wrong with the text in `*encoding`, of which only the sound start is then left. */
const char *text_decode(struct buffer *text, const char **encoding);

/* Takes a line from `*rest`, without its ending or a byte-order mark. */
struct span text_next_line(struct span *rest);

bool text_is_utf8(struct span text);
