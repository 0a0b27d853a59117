/* For the targets that deal in HTTP messages. */
#pragma once

#include "fuzz.h"
#include "http/decoder.h"
#include "store/ram/object.h"

/* Fields from those lines of `text`, ending in LF, that the parser would accept. */
struct fields fields_from(struct span text);

/* GET https://example.com/a/b?c with such fields. */
struct request request_with(struct span text);

/* Judges without the parser's help that each line is a name, a colon, a text and CRLF. */
void require_field_lines(struct span text);

/* The same, and that it knows which fields are absent. */
void require_fields(const struct fields *fields);

/* Takes a body off `*input` whole, byte by byte and in random pieces, which must all agree. */
struct span decode_every_way(struct decoder *decoder, struct span *input);

/* Does to an object from a file or another node what hits and purges do. */
void require_servable(const struct object_parts *parts);
