/* Finishing, from another server, a response that was cut short. Private to this folder. */
#pragma once

#include "http/response.h"

/* Zeroed, it is of a response that cannot be finished. */
struct resume {
    struct buffer fields; /* those of the response that say which bytes it has */
    int status;
    int64_t length;
    uint64_t delivered;
    uint64_t overlap; /* how much that is still to come has been delivered already */
};

/* Notes the head of the response to a GET. */
void resume_begin(struct resume *resume, const struct response *response);
void resume_free(struct resume *resume);

/* Only a strong validator proves that two responses have the same bytes. */
bool resume_is_possible(const struct resume *resume);

/* Narrows the first request's fields to what is missing, where that can be said. */
void resume_ask(const struct resume *resume, struct buffer *fields);

/* Whether the response carries on the first. */
bool resume_accept(struct resume *resume, const struct response *response);

/* Those of the next bytes that are new. */
struct span resume_take(struct resume *resume, struct span bytes);
