/* An exchange's search for the first slice of its reply.
 *
 * When a URL with `slice` has nothing under its own key, the exchange takes a slice's key and looks
 * again. It returns to the URL's key if the origin's answer shows that slices are of no use. */
#include "proxy/exchange/private.h"
#include "rules/partial.h"

void slice_select(struct exchange *exchange, struct range slice)
{
    struct request_context *ctx = &exchange->ctx;
    struct buffer *key = &exchange->slices.key;
    ctx->slice = slice;
    ctx->key = ctx->route->key;
    if (context_has_slice(ctx)) {
        buffer_clear(key);
        buffer_append(key, ctx->route->key.text);
        key_append_slice(key, slice);
        ctx->key = key_of(ctx->route->tenant->seed, buffer_span(key));
    }
    exchange->load_count = exchange->futile_waits = 0;
    release_cached(exchange);
    release_load(exchange);
}

static void look_again(struct exchange *exchange, int64_t now)
{
    reply_free(&exchange->reply);
    reply_init(&exchange->reply);
    exchange->status = (struct cache_status){0};
    if (exchange->slices.key.failed)
        reply_locally(exchange, OUT_OF_MEMORY);
    else
        look_up(exchange, now);
}

void slice_look_up(struct exchange *exchange, struct range slice, int64_t now)
{
    slice_select(exchange, slice);
    look_again(exchange, now);
}

void slices_give_up(struct exchange *exchange)
{
    slice_select(exchange, (struct range){0});
    exchange->slices.given_up = true;
}

void slices_purge(const struct exchange *exchange)
{
    struct purge purge = purge_of_key(exchange->ctx.key.text);
    site_cache_purge(exchange->ctx.route->tenant->cache, &purge);
}

/* Whether no other slice would be stored either. */
static bool forbids_storing(enum refusal refusal)
{
    return refusal != REFUSAL_NONE && refusal != REFUSAL_NO_ROOM &&
           refusal != REFUSAL_INVALIDATED && refusal != REFUSAL_RANGE;
}

/* This response can still answer a range within it. Later requests are passed as they were sent. */
static void give_up_as_uncacheable(struct exchange *exchange, int64_t now)
{
    const struct request_context *ctx = &exchange->ctx;
    slices_give_up(exchange);
    struct inflight_shard *shard = context_lock_shard(ctx);
    inflight_note_sharing(shard, ctx->key, context_identifies_user(ctx), false, now);
    inflight_unlock(shard);
}

/* For a slice past the end. The first slice gives the total length, which the answer needs. */
static void look_up_first_slice(struct exchange *exchange, int64_t now)
{
    if (exchange->slices.restarts > 0) /* a stored slice gave a total that no longer holds */
        slices_purge(exchange);
    slice_look_up(exchange, slice_at(0, exchange->ctx.route->policy->slice), now);
}

bool slice_reject_result(struct exchange *exchange, const struct fetch_result *result, int64_t now)
{
    const struct object *object = result->object;
    if (status_is_unsliced(result->origin_status)) {
        slices_give_up(exchange); /* the fetch has moved to the URL's key too */
        return false;
    }
    if (exchange->ctx.route->role == ROLE_SUBREQUEST ||
        (object->status != 206 && object->status != 416))
        return false;
    if (object->status == 416 && exchange->ctx.slice.start > 0) {
        look_up_first_slice(exchange, now);
        return true;
    }
    if (object->status == 206 && forbids_storing(result->refusal)) {
        give_up_as_uncacheable(exchange, now);
        return false;
    }
    struct fields fields = object_fields(object);
    if (object->status == 206 &&
        slice_is_valid(exchange->ctx.slice, &fields, object_progress(object).length))
        return false;
    slices_give_up(exchange);
    look_again(exchange, now);
    return true;
}
