/* Validators, towards clients and the origin (RFC 9110 section 13, RFC 9111 section 4.3). */
#pragma once

#include "http/fields.h"

/* A client's conditions and ranges, which the cache answers itself from a whole response. */
#define CLIENT_CONDITION_FIELDS                                                      \
    (FIELD_BIT(IF_NONE_MATCH) | FIELD_BIT(IF_MODIFIED_SINCE) | FIELD_BIT(IF_RANGE) | \
     FIELD_BIT(RANGE))

/* Whether the client already has the stored response, so that a 304 answers it. */
bool client_is_current(const struct fields *request, const struct fields *stored);

/* Whether `validator` is the response's entity tag or date, and is strong. */
bool validator_is_strong(const struct fields *response, struct span validator);

/* Whether If-Range, if there is one, lets Range apply. */
bool range_applies(const struct fields *request, const struct fields *stored);

/* Appends the conditions with which to revalidate `stored`. */
void validators_append(struct buffer *out, const struct fields *stored);

/* Whether a 304 refers to the stored response, and so may freshen it (RFC 9111 section 4.3.4). */
bool freshen_applies(const struct fields *stored, const struct fields *not_modified);

/* Appends the stored fields as a 304 updates them (RFC 9111 section 3.2). */
void freshen_merge(struct buffer *out, const struct fields *stored,
                   const struct fields *not_modified);

/* Whether a strong validator shows that two responses have the same bytes. */
bool same_representation(const struct fields *a, const struct fields *b);
