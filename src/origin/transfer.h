/* One request to an origin and its response, streamed both ways and checked strictly. */
#pragma once

#include "http/request.h"
#include "http/response.h"
#include "origin/client.h"
#include "site/config.h"

struct transfer;

/* Nothing here needs to outlive transfer_start. */
struct transfer_order {
    const struct origin_settings *origin;
    uint64_t affinity; /* transfers that have the same one can reuse each other's connections */
    enum method method;
    struct span method_name;
    struct span target;
    struct span fields; /* all that is sent, but for the body's framing */
    bool declares_body;
    int64_t body_length;
};

enum upload_state {
    UPLOAD_OPEN,
    UPLOAD_WHOLE,
    UPLOAD_CUT,
};

/* Called on the client's loop, never from within transfer_start. Only `end` may destroy the
 * transfer, and it must. */
struct transfer_listener {
    /* Fills `out` and sets `*size`. After giving nothing, call transfer_resume when there is more.
     */
    enum upload_state (*upload)(void *context, char *out, size_t *size);

    /* Each 1xx head, then the final one. */
    void (*head)(void *context, const struct response *response);

    /* Returning false asks for a pause until transfer_resume. The bytes are taken either way. */
    bool (*data)(void *context, struct span bytes);

    /* `fault` is NULL if the response came whole. `cause` is for the operator. */
    void (*end)(void *context, const struct fault *fault, const char *cause);
};

/* The ways that a transfer fails. */
extern const struct fault origin_unreachable;
extern const struct fault origin_timeout;
extern const struct fault origin_tls;
extern const struct fault origin_malformed;
extern const struct fault origin_needs_length;

/* NULL if memory ran out. */
struct transfer *transfer_start(struct origin_client *client, const struct transfer_order *order,
                                const struct transfer_listener *listener, void *context);

/* Goes on with the upload, and with the response if `receive`. May call the listener at once. */
void transfer_resume(struct transfer *transfer, bool receive);

void transfer_destroy(struct transfer *transfer);
