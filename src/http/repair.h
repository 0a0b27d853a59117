/* Mending the fields of a response that breaks the syntax, but whose length is not in doubt.
 * The fields only ever shrink, and move down in `storage`, which is where their text lies. */
#pragma once

#include "http/syntax.h"

/* Takes lines that end in CRLF. It removes blanks before a colon (RFC 9112 section 5.1), makes
 * spaces of control characters in a value (RFC 9110 section 5.5), and drops a line that has no
 * name. Sets `*doubtful` if what a cache needs to know may be lost. Returns false if a line that is
 * wrong may have been meant to delimit the body. */
bool fields_repair(struct span *text, char *storage, bool *unsafe_to_store);

/* If every Content-Length is the same number, leaves one (RFC 9110 section 8.6). */
bool fields_merge_lengths(struct fields *fields, char *storage);

/* Removes Content-Length and Transfer-Encoding. */
void fields_drop_framing(struct fields *fields, char *storage);

/* Whether a field that is lost or garbled may have said who may have a response, or for how long.
 * It errs towards yes. */
bool field_may_concern_caching(struct span name, struct span value);
