/* Builds a struct request from names and values, with the pseudo-fields first, as HTTP/2 delivers
 * them (RFC 9113 section 8). The result has the form that the HTTP/1 parser gives. */
#pragma once

#include "http/request.h"

/* Where a pseudo-field's value lies in `text`. It is an offset because `text` moves as it grows. */
struct pseudo_field {
    bool present;
    uint32_t start;
    uint32_t length;
};

struct request_builder {
    struct buffer text; /* the pseudo-fields' values, then field lines */
    struct buffer cookies;
    struct pseudo_field method;
    struct pseudo_field scheme;
    struct pseudo_field authority;
    struct pseudo_field path;
    size_t fields_start;
    const struct local_response *error; /* the first error, after which fields are ignored */

    /* Not cleared between uses. */
    char text_storage[2 * KIB];
};

void request_builder_init(struct request_builder *builder);
void request_builder_free(struct request_builder *builder);
void request_builder_add(struct request_builder *builder, struct span name, struct span value);

/* Returns as request_parse does. The request points into the builder. */
const struct local_response *request_builder_finish(struct request_builder *builder, bool has_body,
                                                    struct request *request);
