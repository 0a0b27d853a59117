/* A request as the proxy sees it: routed, keyed, and with its settings. An exchange has one, and a
 * fetch, which may outlive the exchange, has its own copy. */
#pragma once

#include "proxy/proxy.h"
#include "proxy/request/peer_forward.h"
#include "proxy/request/rewrite_headers.h"
#include "rules/cache_request.h"

struct request_context {
    struct proxy_worker *worker;
    struct generation_ref *generation_ref; /* keeps the site, the tenant and the policy alive */
    struct request request;

    /* Once it is routed. */
    const struct site *site;
    struct tenant *tenant;
    struct cache_request cache_request;
    struct key key;
    struct range slice; /* what to ask the origin for; empty for the whole */
    enum coding coding; /* that the client likes best, with `compress` */
    enum referral referral;
    node_set forward_to; /* the nodes to forward it to; none if it is answered here */
};

/* Checks that the request may be served, routes it and applies its header rules. Its key's text is
 * put in `key_storage`. */
const struct local_response *pipeline_run(struct request_context *ctx, struct buffer *key_storage,
                                          struct rewriting *rewriting);

static inline struct proxy *context_proxy(const struct request_context *ctx)
{
    return ctx->worker->proxy;
}

static inline const struct config *context_config(const struct request_context *ctx)
{
    return ctx->generation_ref->generation->config;
}

static inline bool context_has_slice(const struct request_context *ctx)
{
    return ctx->slice.end > 0;
}

static inline struct inflight_shard *context_lock_shard(const struct request_context *ctx)
{
    return inflight_lock(context_proxy(ctx)->inflight, ctx->key);
}

/* Whether it tells the origin who is asking. That such a request's response could not be shared
 * says nothing of a stranger's, so a board keeps its notes on the two apart. */
bool context_identifies_user(const struct request_context *ctx);

static inline struct counts *context_counts(const struct request_context *ctx)
{
    return counters_of_worker(ctx->tenant->counters, ctx->worker->index);
}

static inline void context_count(const struct request_context *ctx, enum counter counter,
                                 uint64_t amount)
{
    tally_add(&context_counts(ctx)->of[counter], amount);
}

/* Appends the fields that go to the origin or to a cache before it, less those in `except`. */
void context_append_headers(const struct request_context *ctx, const struct upstream *upstream,
                            field_set except, struct buffer *out);

/* Whether a field of the response, such as Content-Location, names the errand's own URL. */
bool context_url_is_in_header(const struct request_context *ctx, const struct fields *response,
                              enum field_id id);

/* Appends the key of the URL in such a field, if it has one on the errand's own origin. */
bool context_key_from_header(const struct request_context *ctx, const struct fields *response,
                             enum field_id id, struct buffer *key);
