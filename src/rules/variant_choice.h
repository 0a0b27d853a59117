/* Chooses the stored variant that serves a request best (RFC 9111 section 4.1).
 *
 * A response serves the requests that have its variant's text (see vary.h), and also these others.
 * A response with a coding serves any request that accepts the coding. One without serves any
 * request for which the origin would not have compressed it either. One in a single language serves
 * any request that prefers that language to all others. */
#pragma once

#include "rules/vary.h"

bool variant_is_acceptable(struct vary_matcher *matcher, struct span variant, struct span head);

/* The best variant so far. It starts zeroed. */
struct variant_choice {
    int rank;      /* of the best so far; 0 if there is none */
    bool is_final; /* no other can be better */
};

/* Offers one more stored response; offer the most recent first. Returns whether it is the best so
 * far. `is_coded` is the result of head_is_coded. */
bool variant_choice_offer(struct variant_choice *choice, struct vary_matcher *matcher,
                          struct span variant, struct span head, bool is_coded);
