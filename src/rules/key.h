/* Cache keys. A key is a URL in normal form, within one site. The key of a slice or of a compressed
 * response adds a suffix after a space, which no URL contains. */
#pragma once

#include "http/coding.h"
#include "http/range.h"
#include "http/request.h"
#include "rules/policy.h"

struct key {
    struct span text;
    uint64_t hash;
};

/* Each site has its own `seed`, so two keys with the same text and hash belong to the same site. */
struct key key_of(uint64_t seed, struct span text);

struct key_parts {
    struct span host; /* without the port */
    struct span target;
};

struct key_parts key_split(struct span text);

static inline struct span key_url(struct span text)
{
    return span_cut(&text, ' ');
}

static inline bool key_equal(struct key a, struct key b)
{
    return a.hash == b.hash && span_equal(a.text, b.text);
}

/* Appends the key's text for `target` on the request's scheme and host. */
void key_append(struct buffer *out, const struct request *request, struct span target,
                const struct cache_policy *policy);

/* Each appends one part of what key_append does. */
void key_append_authority(struct buffer *out, bool secure, struct authority authority);
void key_append_origin(struct buffer *out, bool secure, struct authority authority);
void key_append_target(struct buffer *out, struct span target, const struct cache_policy *policy);

/* Whether the request's Host is spelt just as its key has it. */
bool key_has_host_as_sent(struct span key, const struct request *request);

/* Each adds a suffix to the key of a URL. */
void key_append_slice(struct buffer *out, struct range slice);
void key_append_coding(struct buffer *out, enum coding coding);

/* Appends the target that a Location or Content-Location names. Returns false if that is on another
 * origin, which this response must not invalidate (RFC 9111 section 4.4). */
bool reference_resolve(struct buffer *out, const struct request *request, struct span reference);
