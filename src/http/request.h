/* A request's head, and a strict HTTP/1 parser for it (RFC 9112). */
#pragma once

#include "http/local_response.h"
#include "http/syntax.h"
#include "http/uri.h"

#define TARGET_LIMIT (40 * KIB)
#define REQUEST_FIELDS_LIMIT (80 * KIB)

#define TARGET_TOO_LONG LOCAL_RESPONSE(414, "target-too-long", "The request target is over 40 KB.")
#define FIELDS_TOO_LARGE \
    LOCAL_RESPONSE(431, "fields-too-large", "The request's fields are over 80 KB in all.")

enum method {
    METHOD_OTHER,
    METHOD_GET,
    METHOD_HEAD,
    METHOD_OPTIONS,
    METHOD_TRACE,
    METHOD_PUT,
    METHOD_DELETE,
    METHOD_POST,
    METHOD_CONNECT,
    METHOD_PURGE,
};

enum method method_identify(struct span name);

/* RFC 9110 section 9.2. */
bool method_is_safe(enum method method);
bool method_is_idempotent(enum method method);

/* Whether a stored response can answer the method. */
static inline bool method_retrieves(enum method method)
{
    return method == METHOD_GET || method == METHOD_HEAD;
}

/* Every span points into the buffer of whoever read the request. */
struct request {
    enum method method;
    struct span method_name;
    struct span target; /* in origin form, or "*" */
    struct span host;   /* as sent, with any port; absent only in HTTP/1.0 */
    struct authority authority;
    int version; /* 10, 11 or 20; 0 if it could not be read */
    struct fields fields;
    bool declares_body;  /* even an empty one */
    int64_t body_length; /* or LENGTH_UNKNOWN */

    /* Set by the front end. */
    bool secure;             /* the client's scheme is https */
    struct span client;      /* its address */
    struct span server_name; /* from the TLS handshake, perhaps empty; absent without TLS */
    struct span proxy;       /* the address of the trusted proxy that it came through, or absent */
    bool has_forwarded_extras; /* sent by that proxy; see forwarded.h */

    /* Set by the proxy. */
    bool ignores_accept_encoding; /* it is kept from the origin, and from Vary */
};

/* Copies `from` into `to`, with all its bytes in `storage`. False if memory ran out. */
bool request_copy(struct request *to, const struct request *from, struct buffer *storage);

/* Finds where a head ends as its bytes come in. Zero it for each request. */
struct head_scanner {
    size_t start;  /* of the request line, past any empty lines */
    size_t fields; /* of the fields; 0 until the request line has ended */
    size_t line;   /* of the line being read */
    size_t end;    /* past the empty line that ends the head; 0 until then */
    size_t seen;
};

/* `input` is all that has arrived so far. Returns NULL, or the error response if the head is
 * already invalid. */
const struct local_response *request_scan(struct head_scanner *scanner, struct span input);

/* Parses a head that request_scan has delimited, and may rearrange its bytes. Returns NULL, or the
 * error response; `request` then has what could be read. */
const struct local_response *request_parse(struct request *request, char *head, size_t length);

/* Validates and completes a request whose method, target and perhaps host are already set, because
 * they arrived apart from its field lines. Returns as request_parse does. */
const struct local_response *request_assemble(struct request *request, struct span fields,
                                              bool has_body);
