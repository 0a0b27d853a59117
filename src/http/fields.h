/* Header fields, kept as they go on the wire: "Name: value\r\n" lines that have been validated. No
 * array of fields is built, so their number is unlimited and stored fields can be sent as they
 * are. */
#pragma once

#include "base/buffer.h"

/* The fields that Larder treats specially. At most 63. */
#define KNOWN_FIELDS(X)                                       \
    X(ACCEPT, "Accept")                                       \
    X(ACCEPT_ENCODING, "Accept-Encoding")                     \
    X(ACCEPT_LANGUAGE, "Accept-Language")                     \
    X(AGE, "Age")                                             \
    X(AUTHORIZATION, "Authorization")                         \
    X(CACHE_CONTROL, "Cache-Control")                         \
    X(CACHE_TAG, "Cache-Tag")                                 \
    X(CACHE_TAGS, "Cache-Tags")                               \
    X(CDN_CACHE_CONTROL, "CDN-Cache-Control")                 \
    X(CDN_LOOP, "CDN-Loop")                                   \
    X(CONNECTION, "Connection")                               \
    X(CONTENT_DIGEST, "Content-Digest")                       \
    X(CONTENT_ENCODING, "Content-Encoding")                   \
    X(CONTENT_LANGUAGE, "Content-Language")                   \
    X(CONTENT_LENGTH, "Content-Length")                       \
    X(CONTENT_LOCATION, "Content-Location")                   \
    X(CONTENT_MD5, "Content-MD5")                             \
    X(CONTENT_RANGE, "Content-Range")                         \
    X(CONTENT_TYPE, "Content-Type")                           \
    X(COOKIE, "Cookie")                                       \
    X(DATE, "Date")                                           \
    X(ETAG, "ETag")                                           \
    X(EXPECT, "Expect")                                       \
    X(EXPIRES, "Expires")                                     \
    X(FORWARDED, "Forwarded")                                 \
    X(HOST, "Host")                                           \
    X(IF_MATCH, "If-Match")                                   \
    X(IF_MODIFIED_SINCE, "If-Modified-Since")                 \
    X(IF_NONE_MATCH, "If-None-Match")                         \
    X(IF_RANGE, "If-Range")                                   \
    X(IF_UNMODIFIED_SINCE, "If-Unmodified-Since")             \
    X(KEEP_ALIVE, "Keep-Alive")                               \
    X(LARDER_FORWARD, "Larder-Forward")                       \
    X(LAST_MODIFIED, "Last-Modified")                         \
    X(LOCATION, "Location")                                   \
    X(MAX_FORWARDS, "Max-Forwards")                           \
    X(PRAGMA, "Pragma")                                       \
    X(PROXY_AUTHENTICATE, "Proxy-Authenticate")               \
    X(PROXY_AUTHENTICATION_INFO, "Proxy-Authentication-Info") \
    X(PROXY_AUTHORIZATION, "Proxy-Authorization")             \
    X(PROXY_CONNECTION, "Proxy-Connection")                   \
    X(PURGE_CACHE_TAGS, "Purge-Cache-Tags")                   \
    X(RANGE, "Range")                                         \
    X(REFERER, "Referer")                                     \
    X(REPR_DIGEST, "Repr-Digest")                             \
    X(SET_COOKIE, "Set-Cookie")                               \
    X(SURROGATE_CAPABILITY, "Surrogate-Capability")           \
    X(SURROGATE_KEY, "Surrogate-Key")                         \
    X(TE, "TE")                                               \
    X(TRAILER, "Trailer")                                     \
    X(TRANSFER_ENCODING, "Transfer-Encoding")                 \
    X(UPGRADE, "Upgrade")                                     \
    X(USER_AGENT, "User-Agent")                               \
    X(VARY, "Vary")                                           \
    X(VIA, "Via")                                             \
    X(XKEY, "xkey")                                           \
    X(X_CACHE_TAGS, "X-Cache-Tags")                           \
    X(X_FORWARDED_FOR, "X-Forwarded-For")                     \
    X(X_MAGENTO_TAGS, "X-Magento-Tags")

enum field_id {
    FIELD_OTHER,
#define X(id, name) FIELD_##id,
    KNOWN_FIELDS(X)
#undef X
    FIELD_ID_COUNT
};

/* Sets of known fields are bit masks: FIELD_BIT(AGE) | FIELD_BIT(DATE). */
typedef uint64_t field_set;
#define FIELD_ID_BIT(id) ((field_set)1 << (id))
#define FIELD_BIT(name) FIELD_ID_BIT(FIELD_##name)

/* The fields that concern one connection only (RFC 9110 section 7.6.1, RFC 9111 section 3.1). */
#define HOP_BY_HOP_FIELDS                                                           \
    (FIELD_BIT(CONNECTION) | FIELD_BIT(KEEP_ALIVE) | FIELD_BIT(LARDER_FORWARD) |    \
     FIELD_BIT(PROXY_AUTHENTICATE) | FIELD_BIT(PROXY_AUTHENTICATION_INFO) |         \
     FIELD_BIT(PROXY_AUTHORIZATION) | FIELD_BIT(PROXY_CONNECTION) | FIELD_BIT(TE) | \
     FIELD_BIT(TRAILER) | FIELD_BIT(TRANSFER_ENCODING) | FIELD_BIT(UPGRADE))

enum field_id field_identify(struct span name);
struct span field_name(enum field_id id);

/* Appends a field's name in lower case, with a hyphen for all punctuation. CGI keeps neither case
 * nor punctuation, so many applications cannot tell apart names that fold alike. */
void field_name_fold(struct buffer *out, struct span name);

struct fields {
    struct span text;
    field_set absent; /* known not to be in `text`, which saves a search; may be empty */
};

struct field {
    enum field_id id;
    struct span name;
    struct span value; /* trimmed */
    struct span line;  /* with its CRLF */
};

/* Takes the first field off `*text`. */
bool field_next(struct span *text, struct field *field);

/* The value of the first such field, or absent. */
struct span fields_get(const struct fields *fields, enum field_id id);
struct span fields_get_named(const struct fields *fields, struct span name);

static inline bool fields_have(const struct fields *fields, enum field_id id)
{
    return !(fields->absent & FIELD_ID_BIT(id)) && fields_get(fields, id).data;
}

/* Appends the lines of every field that is not in `except`. */
void fields_copy(struct buffer *out, struct span text, field_set except);

void field_append(struct buffer *out, struct span name, struct span value);

/* Walks one field over all its lines: by line, or by member of a comma-separated list. */
struct field_cursor {
    struct span name;
    struct span text;
    struct span members;
};

struct field_cursor fields_open(const struct fields *fields, enum field_id id);
struct field_cursor fields_open_named(const struct fields *fields, struct span name);
bool cursor_next_value(struct field_cursor *cursor, struct span *value);
bool cursor_next_member(struct field_cursor *cursor, struct span *member);

/* Whether a list field has this member, in any letter case. */
bool fields_list_has(const struct fields *fields, enum field_id id, struct span member);

/* Takes the first non-empty member off a list. Commas in quoted strings do not separate. */
bool list_next(struct span *list, struct span *member);
