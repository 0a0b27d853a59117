/* The syntax that requests and responses share (RFC 9110 section 5, RFC 9112 sections 5 and 6). */
#pragma once

#include "http/fields.h"
#include "http/local_response.h"

#define LENGTH_UNKNOWN INT64_C(-1)

/* How many bytes at the start of `text` are token characters. */
size_t token_length(struct span text);

static inline bool is_token(struct span text)
{
    return text.length > 0 && token_length(text) == text.length;
}

/* Whether `word` is, in any letter case, one of `words`, which are separated by spaces. */
bool word_is_among(struct span word, const char *words);

/* Whether `text` is free of control characters other than tab. */
bool is_field_text(struct span text);

/* Reads "HTTP/x.y" off the front of `*text`. */
bool take_version(struct span *text, int *major, int *minor);

/* Validates field lines and sets `fields` to them. Returns NULL, or the error response. */
const struct local_response *fields_check(struct span text, struct fields *fields);

/* Removes the fields that Connection names, in place. `storage` is a writable pointer to
 * `fields->text`. Returns false if memory ran out. */
bool fields_drop_connection_options(struct fields *fields, char *storage);

/* Whether the option is `keep-alive` or `close`, which name no field that is passed on. */
bool connection_option_is_usual(struct span option);

enum framing_kind {
    FRAMING_NONE,
    FRAMING_LENGTH,
    FRAMING_CHUNKED,
    FRAMING_OTHER_CODING, /* chunked last, over some other transfer coding */
    FRAMING_UNCHUNKED,    /* a transfer coding that does not end in chunked */
    FRAMING_AMBIGUOUS,
};

/* How the fields delimit the body. Always sets `*length`, to LENGTH_UNKNOWN if there is none. */
enum framing_kind fields_framing(const struct fields *fields, int64_t *length);
