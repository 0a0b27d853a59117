/* One request to a site's upstreams, with its retries and failover. It goes through a plan of
 * pools (other nodes, parents, origins) and tries their endpoints until one answers. Each attempt
 * is a transfer, but the listener sees a single request and a single response. */
#pragma once

#include "origin/client/transfer.h"
#include "origin/limiter.h"

enum upstream_kind {
    UPSTREAM_PEER,        /* a node of this cluster that serves the site */
    UPSTREAM_MOVE_SOURCE, /* a node that the site is leaving, asked only for a stored copy */
    UPSTREAM_PARENT,
    UPSTREAM_ORIGIN,
};

static inline bool upstream_is_node(enum upstream_kind kind)
{
    return kind == UPSTREAM_PEER || kind == UPSTREAM_MOVE_SOURCE;
}

struct upstream {
    enum upstream_kind kind;
    struct pool *pool;
    size_t node;          /* the node's index, if the upstream is one */
    int64_t read_timeout; /* 0 for the pool's */
};

#define UPSTREAM_LIMIT 8

/* The upstreams to try, in order. There is at least one, and only the last may be the origins.
 * The pools and the limiter must outlive the request. */
struct upstream_plan {
    struct upstream upstreams[UPSTREAM_LIMIT];
    size_t upstream_count;
    uint64_t hash;    /* of the URL, for choosing a parent */
    uint64_t retries; /* how often a request that one origin has received may go to another */
    struct origin_limiter *limiter; /* applies only to the origins */
};

/* Called on the client's loop. Only `end` may destroy the request, and it must. The first two may
 * be called from within upstream_request_start. */
struct upstream_listener {
    /* Before each attempt: appends the header fields to send. */
    void (*prepare)(void *context, const struct upstream *upstream, bool is_retry,
                    struct buffer *fields);

    /* After each failure. `endpoint` is NULL if none was asked. `cause` is for the log. */
    void (*attempt_failed)(void *context, const struct upstream *upstream,
                           const struct endpoint *endpoint, const struct local_response *error,
                           const char *cause);

    /* As in a transfer_listener. Each byte is read or delivered once, whatever is retried. */
    enum upload_state (*upload)(void *context, char *out, size_t *size);
    void (*head)(void *context, const struct response *response);
    bool (*data)(void *context, struct span bytes);
    void (*end)(void *context, const struct local_response *error);
};

struct upstream_request;

/* The text of `line` must outlive the request. NULL if memory ran out. */
struct upstream_request *upstream_request_start(struct origin_client *client,
                                                const struct upstream_plan *plan,
                                                const struct request_line *line,
                                                const struct upstream_listener *listener,
                                                void *context);
void upstream_request_destroy(struct upstream_request *request);

/* The attempt under way. Only between attempts are the endpoint and the transfer NULL. The caller
 * may unpause or abort the transfer; after an abort another attempt follows, if that is safe. */
struct upstream_attempt {
    struct upstream *upstream;
    struct endpoint *endpoint;
    struct transfer *transfer;
    bool suspect; /* once it has ended: see transfer_result */
};

const struct upstream_attempt *upstream_request_attempt(const struct upstream_request *request);

/* Whether a response says that its sender cannot serve the request, so that another might do
 * better. Compare nginx's proxy_next_upstream. */
struct retry_verdict {
    const struct local_response *error; /* NULL if the response is a real answer */
    const char *cause;
    bool unhealthy;   /* it counts against the endpoint's health */
    bool unprocessed; /* the request is known to have had no effect */
};

struct retry_verdict upstream_judge_response(enum upstream_kind kind,
                                             const struct response *response);

/* The queue for origin_max_connections was full, or too slow. */
extern const struct local_response origin_busy;

/* The Cache-Status detail with which a node refuses a forwarded request. */
#define PEER_FORWARD_REFUSED "forward-refused"

/* A move's source marks a stored copy, which may have any status, with this field. Any other
 * answer means that it has no copy, which is normal and is neither logged nor counted. */
#define STORED_COPY_FIELD SPAN("Larder-Forward: copy\r\n")
extern const struct local_response move_source_lacks_copy;
