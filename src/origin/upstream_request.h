/* One request's way to an answer. It goes through an itinerary of pools, caches first and origins
 * last, and tries their endpoints until one answers. To its listener it looks like one transfer. */
#pragma once

#include "origin/upstream_plan.h"

/* Called on the client's loop. Only `end` may destroy the dispatch, and it must. */
struct upstream_request_listener {
    /* Before each try, and so perhaps from within upstream_request_start: appends the fields to
     * send. */
    void (*prepare)(void *context, const struct upstream *upstream, bool again,
                    struct buffer *fields);

    /* After each failure. `endpoint` is NULL if none was asked. `cause` is for the operator. */
    void (*attempt_failed)(void *context, const struct upstream *upstream,
                           const struct endpoint *endpoint, const struct local_response *error,
                           const char *cause);

    /* As for a transfer. Each byte is read and delivered once, however many tries there are. */
    enum upload_state (*upload)(void *context, char *out, size_t *size);
    void (*head)(void *context, const struct response *response);
    bool (*data)(void *context, struct span bytes);
    void (*end)(void *context, const struct local_response *error);
};

struct upstream_request;

/* The message's text must outlive the dispatch. NULL if memory ran out. */
struct upstream_request *upstream_request_start(struct origin_client *client,
                                                const struct upstream_plan *plan,
                                                const struct request_line *line,
                                                const struct upstream_request_listener *listener,
                                                void *context);

/* As transfer_unpause. */
void upstream_request_unpause(struct upstream_request *upstream_request, bool receive);

/* As transfer_abort, for the try under way. Another follows, if that is safe. */
void upstream_request_abort_attempt(struct upstream_request *upstream_request, const char *cause);

/* As transfer_is_suspect. */
bool upstream_request_is_suspect(const struct upstream_request *upstream_request);

/* As transfer_take_raw_connection. */
struct raw_connection *
upstream_request_take_raw_connection(struct upstream_request *upstream_request);

/* Where the response comes from, for the listener's `head` and `data`. */
const struct upstream *upstream_request_upstream(const struct upstream_request *upstream_request);
const struct endpoint *upstream_request_endpoint(const struct upstream_request *upstream_request);

void upstream_request_destroy(struct upstream_request *upstream_request);
