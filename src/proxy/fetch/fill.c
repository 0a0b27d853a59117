#include "proxy/fetch/fill.h"

#include "base/assert.h"
#include "base/clock.h"
#include "proxy/compression/compressor.h"
#include "proxy/request/pipeline.h"
#include "rules/cookies.h"
#include "rules/partial.h"

/* This many hits are enough to show the replacement policy that an object is popular. */
#define MAX_JOINED_HITS 64

void fill_register(struct fill *fill, struct inflight_shard *shard, struct span variant,
                   bool joinable)
{
    ASSERT(!fill->entry.shard);
    fill->entry = (struct inflight_entry){
        .key = fill->ctx->key,
        .variant = variant,
        .authorized = fill->ctx->route->cache_request.authorized,
        .joinable_until = joinable ? ALWAYS_JOINABLE : 0,
    };
    inflight_add(shard, &fill->entry);
}

static bool is_content_location(const struct request_context *ctx, const struct response *response)
{
    struct buffer storage = {0};
    struct span key =
        pipeline_key_in_header(ctx, &response->fields, FIELD_CONTENT_LOCATION, &storage);
    bool same = span_equal(key, ctx->key.text);
    buffer_free(&storage);
    return same;
}

/* RFC 9110 section 9.3.3 has the conditions. */
void fill_register_post(struct fill *fill, const struct fetch_result *result,
                        const struct response *response)
{
    const struct request_context *ctx = fill->ctx;
    if (response->status != 200 || !result->object->freshness.is_explicit ||
        !is_content_location(ctx, response))
        return;
    /* The host and cookies of a POST are not normalised as a GET's are, and may have shaped it. */
    if (!key_has_host_as_sent(ctx->key.text, &ctx->request) ||
        cookies_match(&ctx->request.fields, &ctx->route->policy->ignore_cookies))
        return;
    struct inflight_shard *shard = context_lock_shard(ctx);
    fill_register(fill, shard, SPAN(""), false);
    inflight_unlock(shard);
}

void fill_move_to_url_key(struct fill *fill, int status)
{
    struct inflight_shard *shard =
        inflight_lock(context_proxy(fill->ctx)->inflight, fill->entry.key);
    struct inflight_entry old = fill->entry;
    inflight_remove(&fill->entry);
    inflight_unlock(shard);
    if (fill->stale && refusal_supersedes(REFUSAL_NONE, status))
        store_remove(fill->stale);
    object_release(fill->stale);
    fill->stale = NULL;

    shard = context_lock_shard(fill->ctx);
    fill_register(fill, shard, old.variant, old.joinable_until != 0);
    inflight_unlock(shard);
}

static bool would_displace_usable_copy(const struct fill *fill, const struct fetch_result *result)
{
    if (result->origin_status < 500 || !fill->stale || fill->stale->status >= 500)
        return false;
    const struct cache_request *request = &fill->ctx->route->cache_request;
    const struct freshness *stale = &fill->stale->freshness;
    return result->response_time < freshness_usable_until(stale, request->policy) ||
           freshness_allows_stale(stale, request, STALE_IF_ERROR, result->response_time) ||
           freshness_allows_stale(stale, request, STALE_IF_UNREACHABLE, result->response_time);
}

/* The replacement policy counts requests that shared the fetch as hits. */
static void count_joined_as_hits(struct fill *fill)
{
    for (size_t i = 0; i < MIN(fill->joined, MAX_JOINED_HITS); i++)
        ram_count_hit(fill->writer.object);
    fill->joined = 0;
}

/* Whether the response is fresh enough for the clients that wait for it. They arrived no later than
 * about when the request was sent, so it need only have been usable then. */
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
    /* Whether a range fits says nothing about the whole object, nor the whole about its slices. */
    bool does_not_fit = refusal == REFUSAL_TOO_LARGE || refusal == REFUSAL_NO_ROOM;
    if (result->object->status == 206 && !context_has_slice(ctx) &&
        !fields_have(&ctx->request.fields, FIELD_RANGE))
        return true; /* the origin answers a plain GET with a 206 */
    if (result->object->status == 206
            ? !context_has_slice(ctx) && (does_not_fit || refusal == REFUSAL_NONE)
            : ctx->route->policy->slice > 0 && does_not_fit)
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
    else if (fill->stale && !fill_is_storing(fill) &&
             (slice_is_gone || refusal_supersedes(result->refusal, result->origin_status)))
        store_remove(fill->stale);
}

/* A body with no length and no lifetime of its own may be a live stream, whose beginning must not
 * be replayed to a client that comes much later. */
static int64_t joinable_until(const struct fill *fill, int64_t now)
{
    const struct object *object = fill->writer.object;
    const struct cache_policy *policy = fill->ctx->route->policy;
    int64_t until = freshness_usable_until(&object->freshness, policy);
    bool may_be_live = object_progress(object).length == LENGTH_UNKNOWN &&
                       !object->freshness.is_explicit && !object->freshness.has_validator;
    return may_be_live ? MIN(until, now + policy->coalesce_timeout) : until;
}

static void update_inflight(struct fill *fill, const struct fetch_result *result)
{
    struct inflight_entry *entry = &fill->entry;
    if (updates_hit_for_miss(fill->ctx, result))
        inflight_note_sharing(entry->shard, entry->key, context_identifies_user(fill->ctx),
                              result->shared, result->response_time);
    if (!fill_is_storing(fill)) {
        inflight_remove(entry);
        return;
    }
    entry->object = fill->writer.object;
    entry->variant = object_variant(fill->writer.object);
    entry->joinable_until = result->shared ? joinable_until(fill, result->response_time) : 0;
}

static void note_refusal(const struct fill *fill, enum refusal refusal)
{
    const struct request_context *ctx = fill->ctx;
    if (refusal != REFUSAL_NONE)
        tally_add(&context_counts(ctx)->refusals[refusal], 1);
    if (refusal != REFUSAL_HEAD) /* it would hide the reason for the last GET */
        inflight_note_refusal(context_proxy(ctx)->inflight, ctx->route->tenant->seed,
                              key_split(ctx->key.text).target, refusal);
}

/* The shard must be locked. */
static void abandon(struct fill *fill, bool whole)
{
    count_joined_as_hits(fill);
    store_writer_abandon(&fill->writer, whole);
}

void fill_decide(struct fill *fill, struct fetch_result *result)
{
    ASSERT(fill->entry.shard && !fill_is_storing(fill));
    const struct request_context *ctx = fill->ctx;
    if (result->refusal == REFUSAL_NONE && would_displace_usable_copy(fill, result))
        result->refusal = REFUSAL_ORIGIN_ERROR;
    if (result->refusal == REFUSAL_NONE)
        result->miss_kind = fill->stale ? MISS_CONSISTENCY : ram_miss_kind(result->object);
    /* The stale copy is checked too, since the 304 may have dropped the tag that was purged. */
    if (result->refusal == REFUSAL_NONE && result->revalidated && object_is_purged(fill->stale))
        result->refusal = REFUSAL_INVALIDATED;
    if (result->refusal == REFUSAL_NONE &&
        ctx->generation_ref->generation->number < ctx->route->tenant->oldest_storable_generation)
        result->refusal = REFUSAL_INVALIDATED;
    bool reusable = is_reusable(fill, result);
    if (result->refusal == REFUSAL_NONE && object_is_purged(result->object))
        result->refusal = REFUSAL_INVALIDATED;
    bool wants_room = result->refusal == REFUSAL_NONE && !result->revalidated;
    int64_t length = object_progress(result->object).length;
    if (wants_room &&
        !store_writer_begin(&fill->writer, result->object, fill->stale, (uint64_t)MAX(length, 0)))
        result->refusal = REFUSAL_NO_ROOM;

    struct inflight_shard *shard = context_lock_shard(fill->ctx);
    if (result->refusal == REFUSAL_NONE && fill->entry.invalidated)
        result->refusal = REFUSAL_INVALIDATED;
    if (wants_room && result->refusal != REFUSAL_NONE)
        abandon(fill, false);
    /* An unstored body is shared only if it is too short for one reader to stall another. */
    bool never_stalls = fill_is_storing(fill) || result->revalidated ||
                        (length != LENGTH_UNKNOWN && length <= (int64_t)STREAM_WINDOW);
    result->shared = reusable && never_stalls;
    update_store(fill, result);
    update_inflight(fill, result);
    inflight_unlock(shard);
    note_refusal(fill, result->refusal);
}

void fill_grow(struct fill *fill, size_t count)
{
    struct object *object = fill->writer.object;
    if (!object)
        return;
    uint64_t length = body_progress(object->body).arrived + count;
    bool fits = length <= fill->ctx->route->policy->max_object_size;
    if (fits && store_writer_grow(&fill->writer, length))
        return;

    struct inflight_shard *shard = context_lock_shard(fill->ctx);
    inflight_note_sharing(shard, fill->entry.key, context_identifies_user(fill->ctx), false,
                          clock_cache());
    inflight_remove(&fill->entry);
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
    struct content_range range;
    return object->status != 206 ||
           content_range_read(&range, &fields, object_progress(object).length);
}

void fill_end(struct fill *fill, bool whole)
{
    ASSERT(fill->entry.shard || !fill_is_storing(fill));
    if (!fill->entry.shard)
        return;
    struct object *object = fill->writer.object;
    struct inflight_shard *shard = context_lock_shard(fill->ctx);
    bool stored = object && whole && !fill->entry.invalidated && has_its_length(object);
    if (stored) {
        count_joined_as_hits(fill);
        store_writer_commit(&fill->writer);
    } else if (object) {
        abandon(fill, whole);
    }
    inflight_remove(&fill->entry);
    inflight_unlock(shard);
    if (stored && fill->ctx->route->coding != CODING_IDENTITY)
        compressor_request(fill->ctx, object);
}
