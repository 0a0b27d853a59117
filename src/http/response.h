/* A response's head, and a parser for what an origin sends (RFC 9112). */
#pragma once

#include "http/syntax.h"

#define RESPONSE_HEAD_LIMIT (96 * KIB)

struct response {
    int status;
    struct span reason;
    struct fields fields;
    bool chunked;
    int64_t length;       /* as Content-Length gives it, or LENGTH_UNKNOWN */
    bool repaired;        /* a line was changed or dropped, so other parsers may disagree */
    bool unsafe_to_store; /* such a line may have controlled caching */
};

/* Adds a line, with any line ending, to a head. Repairs bare LFs and folded lines, as RFC 9112 lets
 * a proxy do. Returns true for the empty line that ends the head. */
bool response_gather_line(struct buffer *head, struct span line);

/* Parses a gathered head, which it may repair and rearrange. Returns NULL, or what is wrong. */
const char *response_parse(struct response *response, struct buffer *head);

/* How long the response lets its connection stay idle: 0 if it must not be reused, and INT64_MAX
 * for no limit. */
int64_t response_keep_alive(const struct response *response);

/* Whether a response with this status can have a body at all. */
static inline bool status_has_body(int status)
{
    return status >= 200 && status != 204 && status != 304;
}

/* Whether another response follows. None does after a 101. */
static inline bool status_is_interim(int status)
{
    return status < 200 && status != 101;
}

/* The NUL-terminated reason phrase for a status that Larder itself sends; empty for any other. */
struct span status_reason(int status);

void status_line_append(struct buffer *out, int status, struct span reason);

/* The fields of a head that starts with a status line. */
static inline struct fields head_fields(struct span head)
{
    span_cut(&head, '\n');
    return (struct fields){.text = head};
}

/* The reason phrase of a head that status_line_append began. */
static inline struct span head_reason(struct span head)
{
    return span_after(span_cut(&head, '\r'), strlen("HTTP/1.1 200 "));
}
