/* Finding a response: in RAM, then on disk, then from a fetch that the exchange joins or starts. */
#include "base/assert.h"
#include "proxy/exchange/private.h"
#include "rules/partial.h"
#include "store/disk/async_load.h"

/* If a key's objects on disk change faster than they are read, the request goes to the origin. */
#define LOAD_LIMIT 4

void release_load(struct exchange *exchange)
{
    if (exchange->load)
        disk_load_release(exchange->load);
    exchange->load = NULL;
}

static struct fetch_params fetch_params_for(const struct exchange *exchange, enum fetch_kind kind)
{
    return (struct fetch_params){
        .kind = kind,
        .ctx = &exchange->ctx,
        .stale = exchange->cached,
        .variant = buffer_span(&exchange->matcher.variant),
        .upload = exchange->upload,
    };
}

static void wait_for(struct exchange *exchange, struct fetch *fetch, enum fetch_kind kind,
                     bool started_fetch)
{
    ASSERT(!exchange->fetch);
    exchange->state = EXCHANGE_WAITING;
    exchange->fetch = fetch;
    exchange->fetch_kind = kind;
    exchange->started_fetch = started_fetch;
    fetch_attach_reader(fetch, &exchange->reply.reader, exchange->wake);
}

bool start_fetch_in(struct exchange *exchange, enum fetch_kind kind, struct inflight_shard *shard)
{
    struct fetch_params params = fetch_params_for(exchange, kind);
    struct fetch *fetch = fetch_start(&params, shard);
    if (fetch)
        wait_for(exchange, fetch, kind, true);
    return fetch != NULL;
}

bool start_fetch(struct exchange *exchange, enum fetch_kind kind)
{
    struct inflight_shard *shard = context_lock_shard(&exchange->ctx);
    bool started = start_fetch_in(exchange, kind, shard);
    inflight_unlock(shard);
    return started;
}

/* Uses the object read from disk, unless RAM has one, which may be newer. Most often RAM's is the
 * one just read. */
static void consult_load(struct exchange *exchange, bool *known)
{
    const struct disk_load *load = exchange->load;
    /* A purge that this node has only now heard of may be older than the request. */
    if (load->object && !purge_verdict_is_clear(object_check_purges(load->object))) {
        exchange->status.from_disk = false;
        release_load(exchange);
        return;
    }
    exchange->status.from_disk = load->object != NULL;
    if (load->object && !exchange->cached)
        exchange->cached = object_retain(load->object);
    *known |= load->known;
    /* This also tells the matcher which headers the key varies on. */
    vary_matcher_is_exact(&exchange->matcher, buffer_span(&load->matcher.variant));
}

/* Whether RAM has nothing, and the disk may have something that the exchange has not seen. */
static bool disk_may_have_copy(const struct exchange *exchange)
{
    struct site_disk *disk = site_cache_disk(exchange->ctx.route->tenant->cache);
    if (!disk || exchange->cached_is_in_ram)
        return false;
    uint64_t version = site_disk_key_version(disk, exchange->ctx.key.text);
    return version != 0 && (!exchange->load || version != exchange->load->version);
}

static bool start_load(struct exchange *exchange)
{
    const struct request_context *ctx = &exchange->ctx;
    if (exchange->load_count >= LOAD_LIMIT || !disk_may_have_copy(exchange))
        return false;
    release_load(exchange);
    exchange->load_count++;
    exchange->load =
        disk_load_start(ctx->worker->loader, site_cache_disk(ctx->route->tenant->cache),
                        ctx->key.text, &ctx->request, exchange->wake);
    if (exchange->load)
        exchange->state = EXCHANGE_LOADING;
    return exchange->load != NULL;
}

/* Leaves what the store has for this request, if anything, in `cached`. */
static enum reuse consult_store(struct exchange *exchange, int64_t now)
{
    const struct request_context *ctx = &exchange->ctx;
    bool known;
    /* Read before the look-up: a node gets up to date by applying purges, and the object must be
     * checked against those. */
    bool up_to_date = is_up_to_date_with_purges(exchange);
    release_cached(exchange);
    exchange->cached =
        site_cache_find(ctx->route->tenant->cache, ctx->key, &exchange->matcher, &known);
    exchange->cached_is_in_ram = exchange->cached != NULL;
    if (exchange->load)
        consult_load(exchange, &known);
    if (!exchange->cached) {
        exchange->status.forward = known ? FORWARD_VARY_MISS : FORWARD_URI_MISS;
        return REUSE_NEEDS_FETCH;
    }
    enum reuse reuse =
        freshness_judge(&exchange->cached->freshness, &ctx->route->cache_request, now);
    /* A node that asks for a copy would take a stale one for the origin's answer. */
    bool only_fresh = ctx->route->action == ROUTE_CACHE_ONLY;
    if (reuse_allowed(reuse) && (!up_to_date || (only_fresh && reuse != REUSE_FRESH)))
        reuse = REUSE_NEEDS_FETCH;
    exchange->status.forward = reuse == REUSE_NEEDS_FETCH ? FORWARD_STALE : FORWARD_REQUEST;
    if (reuse == REUSE_NOT_AUTHORIZED)
        release_cached(exchange);
    return reuse;
}

static struct inflight_entry *find_inflight(struct exchange *exchange, struct inflight_shard *shard,
                                            bool needs_head, int64_t now)
{
    const struct request_context *ctx = &exchange->ctx;
    return inflight_find(shard, ctx->key, ctx->route->cache_request.authorized, needs_head,
                         &exchange->matcher, now);
}

/* Returns how the stored object may be used now, since it may just have been revalidated. */
static enum reuse revalidate_in_background(struct exchange *exchange, int64_t now)
{
    struct inflight_shard *shard = context_lock_shard(&exchange->ctx);
    enum reuse reuse = consult_store(exchange, now);
    if (reuse == REUSE_WHILE_REVALIDATING &&
        !exchange->ctx.route->cache_request.directives.no_store &&
        !find_inflight(exchange, shard, false, now) && !disk_may_have_copy(exchange)) {
        struct fetch_params params = fetch_params_for(exchange, FETCH_SHARED);
        fetch_start(&params, shard);
    }
    inflight_unlock(shard);
    return reuse;
}

static enum fetch_kind choose_fetch(const struct exchange *exchange,
                                    const struct inflight_shard *shard, int64_t now)
{
    const struct request_context *ctx = &exchange->ctx;
    const struct cache_request *cache_request = &ctx->route->cache_request;
    /* The client's own conditions and range cannot be passed on in a request for a slice. */
    enum fetch_kind own =
        context_has_slice(ctx) || ctx->route->role == ROLE_SUBREQUEST ? FETCH_UNSHARED : FETCH_PASS;
    if (cache_request->directives.no_store ||
        (cache_request->authorized && ctx->request.method == METHOD_HEAD))
        return own;
    if (inflight_is_hit_for_miss(shard, ctx->key, context_identifies_user(ctx), now))
        return exchange->cached ? FETCH_UNSHARED : own;
    bool must_ask =
        cache_request->directives.no_cache || ctx->route->policy->coherence == COHERENCE_VALIDATE;
    return must_ask || exchange->futile_waits >= WAIT_LIMIT ? FETCH_UNSHARED : FETCH_SHARED;
}

/* Whether to wait for the head of another's fetch. An event stream is never shared, and the answer
 * to a request with credentials seldom is, unless the last one was. */
static bool may_wait(const struct exchange *exchange)
{
    const struct request_context *ctx = &exchange->ctx;
    bool was_shared = exchange->cached &&
                      freshness_lifetime(&exchange->cached->freshness, ctx->route->policy) > 0;
    return !exchange->timed_out && (!ctx->route->cache_request.authorized || was_shared) &&
           !fields_list_has(&ctx->request.fields, FIELD_ACCEPT, SPAN("text/event-stream"));
}

static void join_or_start_fetch(struct exchange *exchange, struct inflight_shard *shard,
                                int64_t now)
{
    enum fetch_kind kind = choose_fetch(exchange, shard, now);
    bool waits = may_wait(exchange);
    struct inflight_entry *entry =
        kind == FETCH_SHARED ? find_inflight(exchange, shard, !waits, now) : NULL;
    if (entry) {
        wait_for(exchange, fetch_join(entry), kind, false);
        limit_waiting(exchange);
    } else if (kind == FETCH_PASS || !slices_apply(exchange)) {
        start_fetch_in(exchange, kind == FETCH_SHARED && !waits ? FETCH_UNSHARED : kind, shard);
    }
}

/* Loads from disk, or else joins or starts a fetch, unless one has just ended and the store now has
 * the answer. */
static enum reuse handle_miss(struct exchange *exchange, bool may_fetch, int64_t now)
{
    struct inflight_shard *shard = context_lock_shard(&exchange->ctx);
    enum reuse reuse = consult_store(exchange, now);
    if (!reuse_allowed(reuse) && !start_load(exchange) && may_fetch)
        join_or_start_fetch(exchange, shard, now);
    inflight_unlock(shard);
    return reuse;
}

/* After coalesce_timeout, one waiter fetches for itself, in case only the first fetch is stuck. The
 * others spare a slow origin if their stale object may stand in for an error. A timeout of 0 has
 * not shown the origin to be slow. */
static bool serves_stale_after_timeout(const struct exchange *exchange, int64_t now)
{
    const struct request_context *ctx = &exchange->ctx;
    if (ctx->route->policy->coalesce_timeout == 0 ||
        !may_serve_stale(exchange, STALE_IF_ERROR, now))
        return false;
    struct inflight_shard *shard = context_lock_shard(ctx);
    bool asked_again = inflight_count_unanswered(shard, ctx->key) > 1;
    inflight_unlock(shard);
    return asked_again;
}

void look_up(struct exchange *exchange, int64_t now)
{
    DEBUG_ASSERT(route_uses_cache(exchange->ctx.route) && !exchange->fetch);
    bool may_fetch = !exchange->ctx.route->cache_request.directives.only_if_cached &&
                     exchange->ctx.route->action == ROUTE_CACHE;
    exchange->state = EXCHANGE_WAITING;
    exchange->status.from_disk = false;
    enum reuse reuse = consult_store(exchange, now);
    if (exchange->cached && !exchange->status.from_disk) /* a load has counted itself */
        ram_count_hit(exchange->cached);
    if (reuse == REUSE_WHILE_REVALIDATING)
        reuse = revalidate_in_background(exchange, now);
    if (exchange->timed_out && reuse == REUSE_NEEDS_FETCH &&
        serves_stale_after_timeout(exchange, now)) {
        reply_from_store(exchange, RESULT_STALE, "coalesce-timeout", now);
        return;
    }
    if (!reuse_allowed(reuse))
        reuse = handle_miss(exchange, may_fetch, now);
    if (exchange->fetch || exchange->state == EXCHANGE_LOADING)
        return;
    if (!reuse_allowed(reuse) && slices_apply(exchange)) {
        const struct request_context *ctx = &exchange->ctx;
        slice_look_up(exchange, slice_for_request(&ctx->request, ctx->route->policy->slice), now);
        return;
    }

    exchange->status.forward = FORWARD_NONE;
    if (reuse == REUSE_FRESH)
        reply_from_store(exchange, RESULT_HIT, exchange->status.from_disk ? "disk" : "ram", now);
    else if (reuse == REUSE_WHILE_REVALIDATING)
        reply_from_store(exchange, RESULT_STALE, "stale-while-revalidate", now);
    else if (reuse == REUSE_STALE_BY_REQUEST)
        reply_from_store(exchange, RESULT_STALE, "max-stale", now);
    else if (may_fetch)
        reply_locally(exchange, OUT_OF_MEMORY);
    else
        reply_locally(exchange,
                      LOCAL_RESPONSE(504, "only-if-cached", "No stored response will do."));
}
