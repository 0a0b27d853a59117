/* What came of asking the origin: its response as an object, and who may have it. */
#pragma once

#include "rules/storable.h"
#include "store/store.h"

struct fetch_result {
    const struct local_response *error; /* if set, there is no object */
    struct object *object;
    struct buffer private_fields; /* field lines for the client that asked, and nobody else */
    int origin_status;
    int64_t request_time;
    enum refusal refusal;
    enum miss_kind miss_kind;
    bool forwarded;   /* it is another node's answer to the client */
    bool revalidated; /* the object is the stale copy, confirmed by a 304 */
    bool shared;      /* waiters may use it, if it passes their own checks */
};

/* The request side of a response. */
struct occasion {
    const struct request *request;
    const struct cache_request *cache_request;
    struct site_cache *cache;
    struct key key;
    struct range slice; /* that was asked for, or empty */
    bool head_only;
    int64_t fetch_stamp;
    int64_t response_time; /* by clock_cache, as request_time is */
    int64_t date;          /* the same instant by the wall clock */
};

/* Each fills in the object, the personal fields and what the rules say against storing it, given
 * `request_time`. False if memory ran out. */
bool fetch_result_from_response(struct fetch_result *result, const struct occasion *occasion,
                                const struct response *response, struct body *body);
bool fetch_result_from_304(struct fetch_result *result, const struct occasion *occasion,
                           const struct response *renewal, const struct object *stale);

void fetch_result_free(struct fetch_result *result);
