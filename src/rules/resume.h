/* Resuming a body that was cut short: when a second response may supply the rest of the first,
 * and which of its bytes are new. An upstream request does this when a server fails in mid-body,
 * and an exchange when its client has fallen out of a shared stream. */
#pragma once

#include "http/response.h"

/* Only a strong validator can prove that two responses have the same bytes. */
bool resume_has_validator(const struct fields *response);

/* Whether the second response has the first's body, from the same first byte. Only their statuses
 * and fields are read. */
bool resume_has_same_body(const struct response *first, const struct response *second);

/* How far a response has been delivered. A zeroed one cannot be resumed. */
struct resume {
    struct buffer fields; /* those of the first response that identify its bytes */
    int status;
    int64_t length;
    uint64_t delivered;
    uint64_t overlap; /* how many of the bytes still to come have been delivered already */
};

/* Records the head of the first response, which answers a GET. */
void resume_begin(struct resume *resume, const struct response *response);
void resume_free(struct resume *resume);

bool resume_is_possible(const struct resume *resume);

/* Adds a Range for the missing bytes to a repeat of the request, if one can express them. */
void resume_append_range(const struct resume *resume, struct buffer *fields);

/* Whether a response to that repeat has the missing bytes. If so, its body is the next to come. */
bool resume_accept(struct resume *resume, const struct response *response);

/* Takes the next bytes of a body, and returns those that have not been delivered yet. */
struct span resume_new_bytes(struct resume *resume, struct span bytes);
