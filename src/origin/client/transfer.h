/* One HTTP request to one endpoint and its response, streamed both ways and checked strictly. */
#pragma once

#include "http/request.h"
#include "http/response.h"
#include "origin/client/client.h"
#include "origin/client/raw_connection.h"
#include "origin/pool/endpoint.h"

struct transfer;

/* The parts of a request that are the same for every endpoint. */
struct request_line {
    enum method method;
    struct span method_name;
    struct span target;
    bool declares_body;
    int64_t body_length;
    bool upgrades; /* it has no body, gets a connection of its own, and may be answered with 101 */
};

/* Nothing here needs to outlive transfer_start. */
struct transfer_params {
    struct endpoint *endpoint;
    const struct connect_options *connect;
    struct request_line line;
    struct span fields; /* all that is sent, but for the body's framing */
    bool bypasses_curl; /* libcurl only connects; for a request with no body */
};

enum upload_state {
    UPLOAD_OPEN,
    UPLOAD_WHOLE,
    UPLOAD_CUT,
};

struct transfer_result {
    const struct local_response *error; /* NULL if the response came whole */
    const char *cause;                  /* for the log */
    bool connected;                     /* if not, nothing of the request has been sent */
    bool suspect;             /* the response may have been meant for an earlier request */
    bool curl_refused_header; /* for a line that Larder can repair or drop with `bypasses_curl` */
};

/* Called on the client's loop, never from within transfer_start. Only `end` may destroy the
 * transfer, and it must. */
struct transfer_listener {
    /* Fills `out` and sets `*size`. Giving nothing pauses the upload until transfer_unpause. */
    enum upload_state (*upload)(void *context, char *out, size_t *size);

    /* A kept connection has died with no answer. Returns whether the request may be sent again, in
     * which case `upload` must start over. */
    bool (*rewind)(void *context);

    /* Each 1xx head, then the final one, or a 101. Returns NULL, or an error with which to end. */
    const struct local_response *(*head)(void *context, const struct response *response);

    /* Returning false asks for a pause until transfer_unpause. The bytes are taken either way. */
    bool (*data)(void *context, struct span bytes);

    void (*end)(void *context, struct transfer_result result);
};

/* The ways in which a server can fail a transfer. */
extern const struct local_response origin_unreachable;
extern const struct local_response origin_timeout;
extern const struct local_response origin_tls;
extern const struct local_response origin_malformed;

/* This process could not open a socket. */
extern const struct local_response out_of_descriptors;

/* NULL if memory ran out. */
struct transfer *transfer_start(struct origin_client *client, const struct transfer_params *params,
                                const struct transfer_listener *listener, void *context);

/* Goes on with the upload, and with the response if `receive`. May call the listener at once. */
void transfer_unpause(struct transfer *transfer, bool receive);

/* Gives up on a server that is known to be silent. The listener hears on a later turn. */
void transfer_abort(struct transfer *transfer, const char *cause);

/* From the listener's `head`, for a 101: hands over the connection, with nobody watching it. */
struct raw_connection *transfer_take_raw_connection(struct transfer *transfer);

void transfer_destroy(struct transfer *transfer);
