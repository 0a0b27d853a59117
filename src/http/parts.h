/* A request's head that comes as names and values, with pseudo-fields first, as in HTTP/2
 * (RFC 9113 section 8). It is put into the form that the HTTP/1 parser gives. */
#pragma once

#include "http/request.h"

/* Where a pseudo-field's value lies in the text, which may still move. */
struct pseudo_field {
    bool present;
    uint32_t start;
    uint32_t length;
};

struct request_parts {
    struct buffer text; /* the pseudo-fields' values, then field lines */
    struct buffer cookies;
    struct pseudo_field method;
    struct pseudo_field scheme;
    struct pseudo_field authority;
    struct pseudo_field path;
    size_t fields_start;
    const struct fault *fault; /* once there is one, nothing more is kept */

    /* Not cleared between uses. */
    char text_storage[2 * KIB];
};

void parts_init(struct request_parts *parts);
void parts_free(struct request_parts *parts);
void parts_add(struct request_parts *parts, struct span name, struct span value);

static inline size_t parts_size(const struct request_parts *parts)
{
    return parts->text.length + parts->cookies.length;
}

/* The request borrows from `parts`. After a fault, it has what was legible. */
const struct fault *parts_finish(struct request_parts *parts, bool has_body,
                                 struct request *request);
