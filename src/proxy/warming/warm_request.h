/* Requests that the node makes of itself. Each runs through an exchange on a worker, like any
 * client's request, so it is keyed, coalesced, limited, stored and logged in the same way.
 * They are started and reported on the main thread. */
#pragma once

#include "proxy/exchange/cache_status.h"
#include "proxy/proxy.h"

struct warm_client;
struct warm_request;

/* `loop` is the main thread's. All of the proxy's workers must exist before a request starts. */
struct warm_client *warm_client_create(struct loop *loop, struct proxy *proxy);

/* Every worker's loop must have stopped, and still exist. No request is reported any more. */
void warm_client_destroy(struct warm_client *client);

struct warm_result {
    const char *problem; /* why there is no whole response, or NULL */
    int status;
    struct cache_status cache;
    struct buffer location; /* the header of that name */
};

struct warm_request_params {
    uint64_t tenant_seed; /* the request fails unless it is routed to this tenant */
    struct span head;     /* of a request with no body, in HTTP/1.1 form */
    bool secure;
    /* `take` gets a successful response's body, up to `body_limit`, a chunk at a time before the
     * report. If it is NULL, the body is read only as long as it is being stored. */
    void (*take)(void *context, struct span chunk);
    size_t body_limit;
    void (*report)(void *context, const struct warm_result *result);
    void *context;
};

/* NULL if memory ran out. The request is freed once it has been reported or cancelled. */
struct warm_request *warm_request_start(struct warm_client *client,
                                        const struct warm_request_params *params);
void warm_request_cancel(struct warm_request *warm);

/* Gives the last chunk back, and asks for what follows. */
void warm_request_resume(struct warm_request *warm);
