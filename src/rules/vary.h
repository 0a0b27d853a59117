/* Telling the variants of one URL apart (RFC 9111 section 4.1).
 *
 * A variant is a text: the names in Vary, then a line for each with the request's value in normal
 * form. Two requests may share a response when their texts are equal. Without Vary it is empty.
 * A request with claims by a trusted proxy (see forwarded.h) varies by those too, unasked. */
#pragma once

#include "http/request.h"

#define VARY_NAME_LIMIT 32

/* A member of Accept-Encoding or Accept-Language. */
struct preference {
    struct span name;
    int weight; /* thousandths */
};

/* False if it is malformed, but the name is set even then. */
bool preference_parse(struct span member, struct preference *preference);

bool vary_is_usable(const struct fields *response);

/* Appends the variant that `response` is, as the answer to `request`. */
void variant_append(struct buffer *out, const struct fields *response,
                    const struct request *request);

/* Appends, for people to read, the request's value in one of a variant's lines. */
void variant_line_format(struct span line, struct buffer *out);

/* Whether it is certain that no request matches both of two different variants. */
bool variants_are_exclusive(struct span a, struct span b);

/* Tests one request against many variants, working out its own text only once. */
struct selector {
    const struct request *request;
    struct buffer variant; /* for the names last met; empty if there were none */
};

bool selector_matches(struct selector *selector, struct span variant);

/* Whether a variant that does not match differs only in a coding or language, where the stored
 * `response` is in just the one that the request likes best. Call selector_matches first. */
bool selector_prefers(const struct selector *selector, struct span variant,
                      const struct fields *response);
