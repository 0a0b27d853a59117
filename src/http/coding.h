/* Content codings (RFC 9110 section 8.4.1), and which of them a request accepts. */
#pragma once

#include "http/fields.h"

/* Those that Larder can apply. Of two that a client likes equally, the later is chosen. */
enum coding {
    CODING_IDENTITY,
    CODING_GZIP,
    CODING_BROTLI,
    CODING_COUNT
};

/* As Content-Encoding has it. */
struct span coding_name(enum coding coding);

/* Whether a response has any coding but identity. */
bool response_is_coded(const struct fields *response);

#define FULL_WEIGHT 1000

/* A member of Accept-Encoding or Accept-Language. */
struct preference {
    struct span name;
    uint16_t weight; /* thousandths */
};

/* False if it is malformed, and then it has its name and no weight. */
bool preference_parse(struct span member, struct preference *preference);

/* What Accept-Encoding says (RFC 9110 section 12.5.3). Identity has the least weight above 0 unless
 * the field gives it another. Without the field nothing else is accepted: the RFC would allow any
 * coding then, but such clients can read none. */
struct accepted_codings {
    uint16_t weights[CODING_COUNT];
    uint16_t others;    /* the weight of `*` */
    bool wants_coding;  /* it accepts something besides identity */
    bool asks_for_gzip; /* by that name, ahead of identity, which it accepts too */
};

struct accepted_codings codings_accepted(const struct fields *request);

static inline bool accepted_codings_equal(const struct accepted_codings *a,
                                          const struct accepted_codings *b)
{
    return memcmp(a, b, sizeof *a) == 0;
}

/* The one of a response's codings to which a request gives the least weight. If it has none, the
 * name is absent and the weight is identity's. `accepted` is of the same request. */
struct preference coding_least_liked(const struct accepted_codings *accepted,
                                     const struct fields *request, const struct fields *response);
