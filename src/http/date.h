/* HTTP dates (RFC 9110 section 5.6.7), as milliseconds since the Unix epoch. */
#pragma once

#include "base/buffer.h"

/* Reads any of the three formats, in any letter case (RFC 9111 section 4.2). */
bool date_parse(struct span text, int64_t *time);

/* Appends a Date field. */
void date_field_append(struct buffer *out, int64_t time);

/* The English three-letter name of a month from 0 to 11. */
const char *month_name(int month);
