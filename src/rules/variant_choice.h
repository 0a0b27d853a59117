/* Which of a URL's stored responses may serve a request, and which serves it best (RFC 9111 section
 * 4.1).
 *
 * Besides the requests that have its variant's text, a response serves those that differ only in
 * these ways. A coded one serves any that accepts its coding. One with no coding serves any that
 * the origin would not have compressed it for either. One in a single language serves any that
 * likes that language best. */
#pragma once

#include "rules/vary.h"

bool variant_is_acceptable(struct vary_matcher *matcher, struct span variant, struct span head);

/* It starts zeroed. */
struct variant_choice {
    int rank;      /* of the best so far; 0 if there is none */
    bool is_final; /* no other can be better */
};

/* Offers one more response, the most recent first. Returns whether it is now the best.
 * `is_coded` is what head_is_coded would say. */
bool variant_choice_offer(struct variant_choice *choice, struct vary_matcher *matcher,
                          struct span variant, struct span head, bool is_coded);
