/* Content codings (RFC 9110 section 8.4.1), and which of them a request accepts. */
#pragma once

#include "http/fields.h"

/* In rising order of compression. Larder can produce the codings before CODING_COUNT. */
enum coding {
    CODING_IDENTITY,
    CODING_GZIP,
    CODING_BROTLI,
    CODING_COUNT,
    CODING_ZSTD = CODING_COUNT,
    CODING_OTHER
};

/* The coding's name in Content-Encoding. */
struct span coding_name(enum coding coding);
enum coding coding_identify(struct span name);

/* Whether a response has any coding but identity. */
bool response_is_coded(const struct fields *response);
bool head_is_coded(struct span head);

#define FULL_WEIGHT 1000

/* A member of Accept-Encoding or Accept-Language. */
struct preference {
    struct span name;
    uint16_t weight; /* thousandths */
};

/* Returns false for a malformed member, which then has its name and a weight of 0. */
bool preference_parse(struct span member, struct preference *preference);

/* What Accept-Encoding says (RFC 9110 section 12.5.3). Identity has the least weight above 0 unless
 * the field gives it another. Without the field nothing else is accepted: the RFC would allow any
 * coding then, but such clients can read none. */
struct accepted_codings {
    uint16_t weights[CODING_OTHER];
    uint16_t others;    /* the weight of `*` */
    bool is_stated;     /* the request has the field */
    bool wants_coding;  /* it accepts something besides identity */
    bool asks_for_gzip; /* it lists "gzip" above identity, and accepts both */
};

struct accepted_codings codings_accepted(const struct fields *request);

/* Whether two requests would choose alike among the codings that Larder knows. */
static inline bool accepted_codings_equal(const struct accepted_codings *a,
                                          const struct accepted_codings *b)
{
    return memcmp(a->weights, b->weights, sizeof a->weights) == 0;
}

/* Returns the response's coding to which the request gives the lowest weight. For a response with
 * no coding, the name is absent and the weight is identity's. `accepted` must come from
 * `request`. */
struct preference coding_least_preferred(const struct accepted_codings *accepted,
                                         const struct fields *request,
                                         const struct fields *response);
