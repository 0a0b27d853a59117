/* A request with its route, and the worker and configuration that serve it. An exchange has one.
 * A fetch may outlive the exchange, so it has a copy. */
#pragma once

#include "proxy/proxy.h"
#include "proxy/request/route.h"

struct request_context {
    struct proxy_worker *worker;
    struct generation_ref *generation_ref; /* keeps all that the route points to alive */
    struct request request;
    uint64_t warming_seed;
    const struct route *route; /* never NULL; all zero until the pipeline has run */

    /* These start as the route has them, and change as the request is served. */
    struct key key;      /* the URL's, or that of one of its slices */
    struct range slice;  /* that slice; empty for the whole */
    node_set forward_to; /* the route's peers that are up; none once they have failed */

    struct route route_storage; /* written only in this directory */
};

/* For a zeroed context. It uses the worker's current configuration until context_release. */
static inline void context_init(struct request_context *ctx, struct proxy_worker *worker)
{
    ctx->worker = worker;
    ctx->generation_ref = generation_ref_retain(proxy_worker_generation_ref(worker));
    ctx->route = &ctx->route_storage;
}

/* Call before the pipeline, which then finds only the site whose tenant has this seed. */
static inline void context_set_warming(struct request_context *ctx, uint64_t tenant_seed)
{
    ctx->route_storage.role = ROLE_WARMING;
    ctx->warming_seed = tenant_seed;
}

static inline void context_release(struct request_context *ctx)
{
    generation_ref_release(ctx->generation_ref);
}

/* Makes a copy that can outlive `from`, with its text in the two buffers. Nothing may be appended
 * to them that would move it. False if memory ran out; otherwise the copy must be released. */
bool context_copy(struct request_context *to, const struct request_context *from,
                  struct buffer *request_storage, struct buffer *key_storage);

/* Makes the context of a subrequest for the parent's own URL. It borrows the parent's text. With
 * `revalidate`, it may use no stored copy that the origin has not confirmed. */
void context_init_subrequest(struct request_context *ctx, const struct request_context *parent,
                             bool revalidate);

/* For a tunnel, which may outlast any number of configurations. Suspending releases the context's
 * and forgets the route. Resuming takes the current one, with the site of this name if any. */
void context_suspend(struct request_context *ctx);
void context_resume(struct request_context *ctx, const char *site_name);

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

/* Whether the request tells the origin who is asking. An uncacheable response to such a request
 * says nothing about anonymous ones, so the two kinds have separate hit-for-miss marks. */
bool context_identifies_user(const struct request_context *ctx);

static inline struct counts *context_counts(const struct request_context *ctx)
{
    return counters_of_worker(ctx->route->tenant->counters, ctx->worker->index);
}

static inline void context_count(const struct request_context *ctx, enum counter counter,
                                 uint64_t amount)
{
    tally_add(&context_counts(ctx)->of[counter], amount);
}
