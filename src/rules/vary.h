/* Vary: tells the variants of one URL apart (RFC 9111 section 4.1).
 *
 * A variant is a text: the names in Vary, then a line for each with the request's value in normal
 * form. Two requests may share a response when their texts are equal. Without Vary the text is
 * empty. Two names are implied: a request with forwarded extras (see forwarded.h) varies by those,
 * and a response with a coding varies by Accept-Encoding.
 *
 * All requests for gzip have the same line for Accept-Encoding, and a response in an accepted
 * coding has that coding as its line. So each coding is one variant, however it was asked for.
 * variant_choice.h says which other requests a variant serves. */
#pragma once

#include "http/coding.h"
#include "http/request.h"

#define VARY_NAME_LIMIT 32

/* The names whose lines are lists of preferences. */
#define VARY_CODINGS SPAN("accept-encoding")
#define VARY_LANGUAGES SPAN("accept-language")

bool vary_is_usable(const struct fields *response);

/* Appends the variant that `response` is, as the answer to `request`. */
void variant_append(struct buffer *out, const struct fields *response,
                    const struct request *request);

/* Appends the value in one of a variant's lines, in the syntax of a field. */
void variant_line_format(struct span line, struct buffer *out);

/* Takes the best preference off a line. Returns false if none is left, or if the line is not a list
 * of preferences. */
bool variant_line_next(struct span *line, struct preference *preference);

/* Whether the line is the one that stands for the request's whole Accept-Encoding. */
bool request_lists_codings(const struct request *request, struct span line);

/* Whether the variant names any field. The variant of a part may have only its mark. */
bool variant_varies(struct span variant);

/* Whether two variants name the same fields. */
bool variants_vary_alike(struct span a, struct span b);

/* Sets the request's Accept-Encoding to that of a stored variant, in order to fetch more of the
 * same bytes. Its fields may then be in `storage`. If memory runs out, the request is unchanged. */
void variant_ask_for_coding(struct span variant, struct request *request, struct buffer *storage);

/* Matches one request against many variants, computing the request's own variant text once. */
struct vary_matcher {
    const struct request *request;   /* or NULL, to select the variant `only` */
    struct buffer variant;           /* the request's text, for the Vary last seen */
    bool varies_by_coding;           /* Accept-Encoding is among those names */
    struct accepted_codings codings; /* zeroed unless it is */
    struct span only;
};

enum vary_match {
    VARY_MATCH_NONE,       /* it cannot serve the request */
    VARY_MATCH_NAMES_ONLY, /* the same Vary names, with other values */
    VARY_MATCH_EXACT,
};

enum vary_match vary_matcher_compare(struct vary_matcher *matcher, struct span variant);

static inline bool vary_matcher_is_exact(struct vary_matcher *matcher, struct span variant)
{
    return vary_matcher_compare(matcher, variant) == VARY_MATCH_EXACT;
}
