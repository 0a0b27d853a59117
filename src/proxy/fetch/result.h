/* The result of a fetch: an error, or the response's head made into an object, with the verdicts on
 * whether it may be stored and shared. */
#pragma once

#include "proxy/request/context.h"
#include "rules/storable.h"

struct fetch_result {
    const struct local_response *error; /* if set, there is no object */
    struct object *object;
    struct buffer private_fields; /* field lines only for the client that started the fetch */
    int origin_status;
    int64_t fetch_stamp;   /* the purge stamp at the start of the fetch */
    int64_t request_time;  /* by clock_cache */
    int64_t response_time; /* likewise */
    enum refusal refusal;
    enum miss_kind miss_kind;
    bool forwarded;   /* it is another node's answer to the client */
    bool revalidated; /* the object is the stale copy, confirmed by a 304 */
    bool shared;      /* other clients may use it, if it passes their own checks */
};

/* Each sets the object, the private fields and any refusal that the caching rules make. The stamp
 * and the two times must be set already. False if memory ran out. */
bool fetch_result_from_response(struct fetch_result *result, const struct request_context *ctx,
                                const struct response *response, struct body *body);
bool fetch_result_from_304(struct fetch_result *result, const struct request_context *ctx,
                           const struct response *not_modified, const struct object *stale);

void fetch_result_free(struct fetch_result *result);
