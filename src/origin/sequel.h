/* Finishing, from another server, a response that was cut short. Private to this folder. */
#pragma once

#include "http/response.h"

/* Zeroed, it is of a response that cannot be finished. */
struct sequel {
    struct buffer fields; /* those of the response that say which bytes it has */
    int status;
    int64_t length;
    uint64_t delivered;
    uint64_t overlap; /* how much that is still to come has been delivered already */
};

/* Notes the head of the response to a GET. */
void sequel_begin(struct sequel *sequel, const struct response *response);
void sequel_free(struct sequel *sequel);

/* Only a strong validator proves that two responses have the same bytes. */
bool sequel_is_possible(const struct sequel *sequel);

/* Narrows the first request's fields to what is missing, where that can be said. */
void sequel_ask(const struct sequel *sequel, struct buffer *fields);

/* Whether the response carries on the first. */
bool sequel_accept(struct sequel *sequel, const struct response *response);

/* Those of the next bytes that are new. */
struct span sequel_take(struct sequel *sequel, struct span bytes);
