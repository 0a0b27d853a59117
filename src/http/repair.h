/* Repairs the malformed fields of a response, provided that its body's length stays unambiguous.
 *
 * The fields are rewritten in place and only ever shrink. `storage` is a writable pointer to their
 * text. */
#pragma once

#include "http/syntax.h"

/* Removes blanks before a colon (RFC 9112 section 5.1), turns control characters in a value into
 * spaces (RFC 9110 section 5.5), and drops lines that have no name. Each line must end in CRLF.
 * Sets `*unsafe_to_store` if a field that controls caching may have been lost. Returns false if a
 * malformed line may have been meant to frame the body. */
bool fields_repair(struct span *text, char *storage, bool *unsafe_to_store);

/* If Content-Length is repeated with one value, leaves a single copy and returns true (RFC 9110
 * section 8.6). */
bool fields_merge_lengths(struct fields *fields, char *storage);

/* Removes Content-Length and Transfer-Encoding. */
void fields_drop_framing(struct fields *fields, char *storage);

/* Whether a dropped or garbled field may have limited who may have the response, or for how long.
 * It errs towards yes. */
bool field_may_concern_caching(struct span name, struct span value);
