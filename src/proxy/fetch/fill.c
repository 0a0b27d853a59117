#include "proxy/fetch/fill.h"

#include "base/clock.h"
#include "proxy/compression/compressor.h"
#include "rules/partial.h"

/* Enough to tell a crowd from a one-timer. */
#define FOLLOWERS_COUNTED 64

void fill_register(struct fill *fill, struct inflight_shard *shard, struct span variant, bool open)
{
    fill->inflight_entry = (struct inflight_entry){
        .key = fill->ctx->key,
        .variant = variant,
        .authorized = fill->ctx->route->cache_request.authorized,
        .joinable_until = open ? ALWAYS_JOINABLE : 0,
    };
    inflight_add(shard, &fill->inflight_entry);
}

void fill_move_to_url_key(struct fill *fill, int status)
{
    struct inflight_shard *shard =
        inflight_lock(context_proxy(fill->ctx)->inflight, fill->inflight_entry.key);
    struct inflight_entry left = fill->inflight_entry;
    inflight_remove(&fill->inflight_entry);
    inflight_unlock(shard);
    if (fill->stale && refusal_supersedes(REFUSAL_NONE, status))
        store_remove(fill->stale);
    object_release(fill->stale);
    fill->stale = NULL;

    shard = context_lock_shard(fill->ctx);
    fill_register(fill, shard, left.variant, left.joinable_until != 0);
    inflight_unlock(shard);
}

static bool would_displace_usable_copy(const struct fill *fill, const struct fetch_result *result,
                                       int64_t now)
{
    const struct cache_request *cache_request = &fill->ctx->route->cache_request;
    return result->origin_status >= 500 && fill->stale && fill->stale->status < 500 &&
           (now < freshness_usable_until(&fill->stale->freshness, cache_request->policy) ||
            freshness_allows_stale(&fill->stale->freshness, cache_request, STALE_IF_ERROR, now) ||
            freshness_allows_stale(&fill->stale->freshness, cache_request, STALE_IF_UNREACHABLE,
                                   now));
}

/* Requests that shared the fetch speak for the object as hits would have. */
static void count_followers(struct fill *fill)
{
    for (size_t i = 0; i < MIN(fill->followers, FOLLOWERS_COUNTED); i++)
        ram_count_hit(fill->store_writer.object);
    fill->followers = 0;
}

static bool reserve(struct fill *fill, struct object *object)
{
    int64_t length = object_progress(object).length;
    return store_writer_begin(&fill->store_writer, object, fill->stale, (uint64_t)MAX(length, 0));
}

/* Whether waiters may have the response, were it stored. Their requests came no later than about
 * when the origin was asked, so it is enough that it was usable then. */
static bool is_reusable(const struct fill *fill, const struct fetch_result *result)
{
    const struct freshness *freshness = &result->object->freshness;
    return result->refusal == REFUSAL_NONE &&
           result->request_time < freshness_usable_until(freshness, fill->ctx->route->policy);
}

/* Whether the next response for this key is likely to be treated as this one was. */
static bool updates_hit_for_miss(const struct request_context *ctx,
                                 const struct fetch_result *result)
{
    enum refusal refusal = result->refusal;
    /* That a part fits says nothing of the whole, nor the whole's size of its slices. */
    bool unfit = refusal == REFUSAL_TOO_LARGE || refusal == REFUSAL_NO_ROOM;
    if (result->object->status == 206 && !context_has_slice(ctx) &&
        !fields_have(&ctx->request.fields, FIELD_RANGE))
        return true; /* it is the URL's own answer */
    if (result->object->status == 206
            ? !context_has_slice(ctx) && (unfit || refusal == REFUSAL_NONE)
            : ctx->route->policy->slice > 0 && unfit)
        return false;
    return result->origin_status < 500 && result->object->status != 304 &&
           refusal != REFUSAL_RANGE && refusal != REFUSAL_HEAD && refusal != REFUSAL_INVALIDATED &&
           refusal != REFUSAL_REQUEST_NO_STORE && refusal != REFUSAL_IGNORED_QUERY;
}

static void update_store(struct fill *fill, struct fetch_result *result)
{
    bool slice_is_gone = context_has_slice(fill->ctx) && result->origin_status == 416;
    if (result->refusal == REFUSAL_NONE && result->revalidated)
        store_freshen(result->object, fill->stale);
    else if (fill->stale && !fill->store_writer.object &&
             (slice_is_gone || refusal_supersedes(result->refusal, result->origin_status)))
        store_remove(fill->stale);
}

/* A body with no length and no lifetime of its own may be a live stream, whose past a latecomer
 * must not be replayed. */
static int64_t joinable_until(const struct fill *fill, int64_t now)
{
    const struct object *object = fill->store_writer.object;
    const struct cache_policy *policy = fill->ctx->route->policy;
    int64_t until = freshness_usable_until(&object->freshness, policy);
    bool may_be_live = object_progress(object).length == LENGTH_UNKNOWN &&
                       !object->freshness.is_explicit && !object->freshness.has_validator;
    return may_be_live ? MIN(until, now + policy->coalesce_timeout) : until;
}

static void update_shard(struct fill *fill, struct inflight_shard *shard,
                         const struct fetch_result *result, int64_t now)
{
    struct inflight_entry *inflight_entry = &fill->inflight_entry;
    if (updates_hit_for_miss(fill->ctx, result))
        inflight_note_sharing(shard, inflight_entry->key, context_identifies_user(fill->ctx),
                              result->shared, now);
    if (!fill->store_writer.object) {
        inflight_remove(inflight_entry);
        return;
    }
    inflight_entry->object = fill->store_writer.object;
    inflight_entry->variant = object_variant(fill->store_writer.object);
    inflight_entry->joinable_until = result->shared ? joinable_until(fill, now) : 0;
}

static void note_refusal(const struct fill *fill, enum refusal refusal)
{
    const struct request_context *ctx = fill->ctx;
    if (refusal != REFUSAL_NONE)
        tally_add(&context_counts(ctx)->refusals[refusal], 1);
    if (refusal != REFUSAL_HEAD) /* which would hide the reason that a GET has had */
        inflight_note_refusal(context_proxy(ctx)->inflight, ctx->route->tenant->seed,
                              key_split(ctx->key.text).target, refusal);
}

/* With the board locked. */
static void abandon(struct fill *fill, bool whole)
{
    count_followers(fill);
    store_writer_abandon(&fill->store_writer, whole);
}

void fill_decide(struct fill *fill, struct fetch_result *result, int64_t now)
{
    if (result->refusal == REFUSAL_NONE && would_displace_usable_copy(fill, result, now))
        result->refusal = REFUSAL_ORIGIN_ERROR;
    if (result->refusal == REFUSAL_NONE)
        result->miss_kind = fill->stale ? MISS_CONSISTENCY : ram_miss_kind(result->object);
    /* A 304 may have dropped the tag by which its copy was purged. */
    if (result->refusal == REFUSAL_NONE && result->revalidated && object_is_purged(fill->stale))
        result->refusal = REFUSAL_INVALIDATED;
    const struct request_context *ctx = fill->ctx;
    if (result->refusal == REFUSAL_NONE &&
        ctx->generation_ref->generation->number < ctx->route->tenant->oldest_storable_generation)
        result->refusal = REFUSAL_INVALIDATED;
    bool reusable = is_reusable(fill, result);
    if (result->refusal == REFUSAL_NONE && object_is_purged(result->object))
        result->refusal = REFUSAL_INVALIDATED;
    bool wants_room = result->refusal == REFUSAL_NONE && !result->revalidated;
    if (wants_room && !reserve(fill, result->object))
        result->refusal = REFUSAL_NO_ROOM;

    struct inflight_shard *shard = context_lock_shard(fill->ctx);
    if (result->refusal == REFUSAL_NONE && fill->inflight_entry.invalidated)
        result->refusal = REFUSAL_INVALIDATED;
    if (wants_room && result->refusal != REFUSAL_NONE)
        abandon(fill, false);
    /* A body that is not kept is shared only if no reader of it can hold up another. */
    struct body_progress progress = object_progress(result->object);
    bool unpaced = fill->store_writer.object || result->revalidated ||
                   (progress.length != LENGTH_UNKNOWN && progress.length <= (int64_t)STREAM_WINDOW);
    result->shared = reusable && unpaced;
    update_store(fill, result);
    update_shard(fill, shard, result, now);
    inflight_unlock(shard);
    note_refusal(fill, result->refusal);
}

void fill_grow(struct fill *fill, size_t count)
{
    struct object *object = fill->store_writer.object;
    if (!object)
        return;
    uint64_t length = body_progress(object->body).arrived + count;
    bool fits = length <= fill->ctx->route->policy->max_object_size;
    if (fits && store_writer_grow(&fill->store_writer, length))
        return;

    struct inflight_shard *shard = context_lock_shard(fill->ctx);
    inflight_note_sharing(shard, fill->inflight_entry.key, context_identifies_user(fill->ctx),
                          false, clock_cache());
    inflight_remove(&fill->inflight_entry);
    abandon(fill, false);
    inflight_unlock(shard);
    if (fill->stale)
        store_remove(fill->stale);
    body_stream(object->body);
    note_refusal(fill, fits ? REFUSAL_NO_ROOM : REFUSAL_TOO_LARGE);
}

/* A chunked 206 shows only at its end whether it is as long as it said. */
static bool has_its_length(const struct object *object)
{
    struct fields fields = object_fields(object);
    struct content_range extent;
    return object->status != 206 ||
           content_range_read(&extent, &fields, object_progress(object).length);
}

void fill_end(struct fill *fill, bool whole)
{
    if (!fill->inflight_entry.listed)
        return;
    struct object *object = fill->store_writer.object;
    struct inflight_shard *shard = context_lock_shard(fill->ctx);
    bool stored = object && whole && !fill->inflight_entry.invalidated && has_its_length(object);
    if (stored) {
        count_followers(fill);
        store_writer_commit(&fill->store_writer);
    } else if (object) {
        abandon(fill, whole);
    }
    inflight_remove(&fill->inflight_entry);
    inflight_unlock(shard);
    if (stored && fill->ctx->route->coding != CODING_IDENTITY)
        compressor_request(fill->ctx, object);
}
