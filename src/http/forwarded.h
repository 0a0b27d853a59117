/* The forwarding fields: Forwarded (RFC 7239) and X-Forwarded-*.
 *
 * Values are split at every separator, even inside quotes. A proxy never quotes a separator, so a
 * client cannot hide the proxy's element by opening a quote before it. */
#pragma once

#include "http/request.h"

bool field_is_forwarding(const struct field *field);

/* Whether an origin may mistake the field for a forwarding field or for Surrogate-Capability: CGI
 * reads X_Forwarded_Host as X-Forwarded-Host. */
bool field_mimics_forwarding(const struct field *field);

/* Walks the addresses that a request has come through, the client's first: those in
 * X-Forwarded-For, or if there is none, in Forwarded. They are unchecked, and have no port. */
struct hop_cursor {
    struct field_cursor lines;
    struct span rest;
    bool is_forwarded_field; /* and not X-Forwarded-For */
};

struct hop_cursor hops_open(const struct fields *fields);
bool hops_next(struct hop_cursor *cursor, struct span *address);

/* Sets `*secure` if the fields name the scheme that the client used. */
void forwarded_read_scheme(const struct fields *fields, bool *secure);

/* Whether the fields have extras: anything besides the client's address that the request's own
 * scheme and host do not already say, such as another host, a path prefix or a user. An origin may
 * act on an extra without naming it in Vary. */
bool forwarded_has_extras(const struct request *request);

/* Appends the extras in a normal form, which has no LF. */
void forwarded_append_extras(struct buffer *out, const struct request *request);

/* Appends the value of X-Forwarded-For that the origin gets. */
void forwarded_append_hops(struct buffer *out, const struct request *request);

/* Appends all forwarding fields for the origin: a trusted proxy's with this hop added, or else
 * Larder's own. */
void forwarded_append_fields(struct buffer *out, const struct request *request);
