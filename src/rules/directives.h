/* Cache-Control (RFC 9111 section 5.2) and CDN-Cache-Control (RFC 9213), read into plain values. */
#pragma once

#include "http/fields.h"
#include "http/name_set.h"

#define SECONDS_UNSET (-1)
#define SECONDS_LIMIT INT32_MAX /* what anything larger counts as (RFC 9111 section 1.2.2) */

struct directives {
    /* Seconds, or SECONDS_UNSET. */
    int32_t max_age;
    int32_t s_maxage;
    int32_t max_stale;
    int32_t min_fresh;
    int32_t stale_while_revalidate;
    int32_t stale_if_error;

    bool no_store;
    bool no_cache;   /* without field names */
    bool is_private; /* without field names */
    bool is_public;
    bool must_revalidate;
    bool proxy_revalidate;
    bool must_understand;
    bool only_if_cached;

    bool targeted; /* these came from CDN-Cache-Control, so Expires does not count */
};

/* Without Cache-Control, `Pragma: no-cache` counts as no-cache. */
void directives_of_request(struct directives *directives, const struct fields *fields);

/* Also adds the field names that `private` and `no-cache` list to `withheld`. */
void directives_of_response(struct directives *directives, const struct fields *fields,
                            struct name_set *withheld);

/* Reads delta-seconds. */
bool seconds_parse(struct span text, int32_t *seconds);
