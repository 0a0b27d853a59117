/* An exchange's search for the first slice of its reply. Private to this folder.
 *
 * When a URL with `slice` has nothing under its own key, the exchange takes a slice's key and looks
 * again. It returns to the URL's key if the origin's answer shows that slices are of no use. */
#pragma once

#include "proxy/exchange/exchange.h"

/* Whether an exchange that has found nothing usable should try a slice before the origin. */
static inline bool slicing_applies(const struct exchange *exchange)
{
    return exchange->ctx.route->policy->slice > 0 && !context_has_slice(&exchange->ctx) &&
           !exchange->slicing.given_up && (!exchange->cached || exchange->cached->status == 206);
}

/* Forgets any reply so far, and looks this slice up as look_up does. */
void slicing_look_up(struct exchange *exchange, struct range slice, int64_t now);

/* Returns to the URL's own key, for good. */
void slicing_give_up(struct exchange *exchange);

/* Given the response to a slice's fetch: true if the exchange has gone to look elsewhere. */
bool slicing_looks_elsewhere(struct exchange *exchange, const struct fetch_result *result,
                             int64_t now);

/* For when the origin has shown that some stored slices of the URL are out of date. */
void slicing_drop_all(const struct exchange *exchange);
