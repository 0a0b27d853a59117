/* The parts of http URIs (RFC 3986, RFC 9110 section 4). */
#pragma once

#include "base/buffer.h"

#define HOST_LIMIT 255

struct authority {
    struct span host; /* without a trailing dot; an IPv6 address keeps its brackets */
    struct span port; /* empty if none is given */
};

/* Reads `host[:port]`. */
bool authority_parse(struct span text, struct authority *authority);

static inline struct span scheme_default_port(bool secure)
{
    return secure ? SPAN("443") : SPAN("80");
}

/* The authority's port, or else the scheme's default. */
uint16_t authority_port(struct authority authority, bool secure);

bool uri_has_scheme(struct span uri);

/* Takes the authority off what follows a URI's "//". */
struct span uri_take_authority(struct span *uri);

/* If `*uri` starts with http:// or https://, takes that and the authority off it. */
bool uri_take_origin(struct span *uri, bool *secure, struct span *authority);

/* A target without its query. */
static inline struct span target_path(struct span target)
{
    return span_cut(&target, '?');
}

/* Appends a relative `reference`, resolved against the target `base` (RFC 3986 section 5.2). */
void target_resolve(struct buffer *out, struct span base, struct span reference);

/* Appends `text` with each %HH turned into its byte. */
void percent_decode(struct buffer *out, struct span text);

/* Appends a path as the most lenient origin reads it: with ASCII unescaped, a backslash as a slash,
 * and no fragment, parameters, empty segments or dot segments. */
void path_append_lenient(struct buffer *out, struct span path);

/* True only if path_append_lenient would not change the path. */
bool path_is_plain(struct span path);

/* Appends `text` with %HH for the bytes in `also` and all that are not visible ASCII. */
void percent_encode(struct buffer *out, struct span text, const char *also);

/* Appends a typed target as a browser would send it: without its fragment, and with spaces and
 * non-ASCII bytes percent-encoded. Returns false if it has a control character. */
bool target_append_encoded(struct buffer *out, struct span target);
