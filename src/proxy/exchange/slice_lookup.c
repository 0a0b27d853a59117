#include "proxy/exchange/slice_lookup.h"

#include "proxy/exchange/private.h"
#include "rules/partial.h"

static void change_key(struct exchange *exchange, struct range slice)
{
    struct request_context *ctx = &exchange->ctx;
    struct buffer *key = &exchange->slicing.key;
    ctx->slice = slice;
    ctx->key = ctx->route->key;
    if (context_has_slice(ctx)) {
        buffer_clear(key);
        buffer_append(key, ctx->route->key.text);
        key_append_slice(key, slice);
        ctx->key = key_of(ctx->route->tenant->seed, buffer_span(key));
    }
    exchange->loads = exchange->waits = 0;
    release_cached(exchange);
    release_load(exchange);
}

static void look_again(struct exchange *exchange, int64_t now)
{
    reply_free(&exchange->reply);
    reply_init(&exchange->reply);
    exchange->status = (struct cache_status){0};
    if (exchange->slicing.key.failed)
        reply_locally(exchange, OUT_OF_MEMORY);
    else
        look_up(exchange, now);
}

void slicing_look_up(struct exchange *exchange, struct range slice, int64_t now)
{
    change_key(exchange, slice);
    look_again(exchange, now);
}

void slicing_give_up(struct exchange *exchange)
{
    change_key(exchange, (struct range){0});
    exchange->slicing.given_up = true;
}

void slicing_drop_all(const struct exchange *exchange)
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

/* The response still answers what lies within it. The next requests go as they were sent. */
static void give_up_as_unshareable(struct exchange *exchange, int64_t now)
{
    const struct request_context *ctx = &exchange->ctx;
    slicing_give_up(exchange);
    struct inflight_shard *shard = context_lock_shard(ctx);
    inflight_note_sharing(shard, ctx->key, context_identifies_user(ctx), false, now);
    inflight_unlock(shard);
}

/* The first slice tells the total, from which the client's request is answered. */
static void turn_to_first_slice(struct exchange *exchange, int64_t now)
{
    if (exchange->slicing.moves > 0) /* a stored slice gave a total that no longer holds */
        slicing_drop_all(exchange);
    slicing_look_up(exchange, slice_at(0, exchange->ctx.route->policy->slice), now);
}

bool slicing_looks_elsewhere(struct exchange *exchange, const struct fetch_result *result,
                             int64_t now)
{
    const struct object *object = result->object;
    if (status_is_unsliced(result->origin_status)) {
        slicing_give_up(exchange); /* as the fetch has */
        return false;
    }
    if (exchange->ctx.route->role == ROLE_SUBREQUEST ||
        (object->status != 206 && object->status != 416))
        return false;
    if (object->status == 416 && exchange->ctx.slice.start > 0) {
        turn_to_first_slice(exchange, now);
        return true;
    }
    if (object->status == 206 && forbids_storing(result->refusal)) {
        give_up_as_unshareable(exchange, now);
        return false;
    }
    struct fields fields = object_fields(object);
    if (object->status == 206 &&
        slice_is_valid(exchange->ctx.slice, &fields, object_progress(object).length))
        return false;
    slicing_give_up(exchange);
    look_again(exchange, now);
    return true;
}
