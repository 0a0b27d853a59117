/* A request's cookies (RFC 6265 section 4.2). */
#pragma once

#include "base/string_list.h"
#include "http/fields.h"

/* Whether any cookie's name matches one of the globs. If `globs` is NULL, every name does. */
bool cookies_match(const struct fields *request, const struct string_list *globs);

/* Appends the request's fields without the cookies that match. A line left with none is dropped. */
void cookies_remove(struct buffer *out, const struct fields *request,
                    const struct string_list *globs);
