/* What proxies say about a request's way here: Forwarded (RFC 7239) and the X-Forwarded-* fields.
 *
 * They are split at every separator, in quotes or not. What a proxy adds has none in quotes, and so
 * nothing that a client wrote before it can hide it. */
#pragma once

#include "http/request.h"

bool field_is_forwarding(const struct field *field);

/* Whether it is another field that an origin may take for a forwarding one, or for
 * Surrogate-Capability: to CGI, X_Forwarded_Host reads as X-Forwarded-Host. */
bool field_mimics_forwarding(const struct field *field);

/* Walks the addresses that a request has come through, the client's first: those in
 * X-Forwarded-For, or if there is none, in Forwarded. They are unchecked, and have no port. */
struct hop_cursor {
    struct field_cursor lines;
    struct span rest;
    bool is_forwarded_field; /* the field is Forwarded */
};

struct hop_cursor hops_open(const struct fields *fields);
bool hops_next(struct hop_cursor *cursor, struct span *address);

/* Sets `*secure` if the fields name the scheme that the client used. */
void forwarded_read_scheme(const struct fields *fields, bool *secure);

/* A claim is anything in these fields, the client's address apart, that the request's own scheme
 * and host do not say already: another host, a path prefix, a user. An origin may act on one
 * without naming it in Vary. */
bool forwarded_has_extras(const struct request *request);

/* Appends a text, with no LF, that is the same for requests with the same claims. */
void forwarded_append_extras(struct buffer *out, const struct request *request);

/* Appends the value of X-Forwarded-For that the origin gets. */
void forwarded_append_hops(struct buffer *out, const struct request *request);

/* Appends all such fields for the origin: a trusted proxy's, extended, or else Larder's own. */
void forwarded_append_fields(struct buffer *out, const struct request *request);
