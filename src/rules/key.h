/* Cache keys: "SITE URL", with the URL in normal form. */
#pragma once

#include "http/request.h"
#include "rules/policy.h"

struct key {
    struct span text;
    uint64_t hash;
};

struct key key_of(struct span text);

static inline bool key_equal(struct key a, struct key b)
{
    return a.hash == b.hash && span_equal(a.text, b.text);
}

/* Appends the key's text for `target` on the request's scheme and host. */
void key_append(struct buffer *out, struct span site, const struct request *request,
                struct span target, const struct cache_policy *policy);

/* Appends the target that a Location or Content-Location names. False if it is on another origin,
 * for which this response cannot speak (RFC 9111 section 4.4). */
bool reference_resolve(struct buffer *out, const struct request *request, struct span reference);
