#include "proxy/fetch/dialogue.h"

#include "base/clock.h"
#include "http/upgrade.h"
#include "proxy/fetch/upstream_headers.h"
#include "proxy/purge/invalidation.h"
#include "proxy/request/pipeline.h"
#include "rules/compression.h"
#include "rules/cookies.h"
#include "rules/location.h"
#include "rules/partial.h"
#include "rules/validation.h"
#include "site/nodes.h"

void dialogue_append_fields(const struct fetch *fetch, const struct upstream *upstream,
                            struct buffer *out)
{
    const struct request_context *ctx = &fetch->ctx;
    field_set dropped = fetch_kind_is_whole(fetch->kind) ? CLIENT_CONDITION_FIELDS : 0;
    if (range_has_other_unit(&ctx->request.fields))
        dropped &= ~(FIELD_BIT(RANGE) | FIELD_BIT(IF_RANGE));
    field_set restated = ctx->route->policy->compress && upstream->kind != UPSTREAM_PEER
                             ? compression_rewritten_fields(&ctx->request) & ~dropped
                             : 0;
    upstream_headers_append(ctx, upstream, dropped | restated, out);
    compression_rewrite_request(out, &ctx->request, restated);
    if (context_has_slice(ctx)) {
        buffer_append(out, SPAN("Range: "));
        slice_append(out, ctx->slice);
        buffer_append(out, SPAN("\r\n"));
    }
    if (fetch->conditional) {
        struct fields stored = object_fields(fetch->fill.stale);
        validators_append(out, &stored);
    }
}

bool dialogue_is_unasked(const struct fetch *fetch, int status)
{
    return status == 304 && fetch_kind_is_whole(fetch->kind) && fetch->fill.stale &&
           !fetch->conditional;
}

bool dialogue_renews_other(const struct fetch *fetch, const struct response *response)
{
    if (!fetch->conditional || response->status != 304)
        return false;
    struct fields stored = object_fields(fetch->fill.stale);
    return !freshen_applies(&stored, &response->fields);
}

static bool build_result(struct fetch *fetch, const struct response *response, int64_t now)
{
    const struct request_context *ctx = &fetch->ctx;
    struct occasion occasion = {
        .request = &ctx->request,
        .cache_request = &ctx->route->cache_request,
        .cache = ctx->route->tenant->cache,
        .key = ctx->key,
        .slice = ctx->slice,
        .head_only = ctx->request.method == METHOD_HEAD,
        .fetch_stamp = fetch->fetch_stamp,
        .response_time = now,
        .date = clock_wall(),
    };
    bool has_body = !occasion.head_only && status_has_body(response->status);
    body_expect_length(fetch->body, has_body ? response->length : 0);
    fetch->result.origin_status = response->status;
    if (fetch->conditional && response->status == 304)
        return fetch_result_from_304(&fetch->result, &occasion, response, fetch->fill.stale);
    return fetch_result_from_response(&fetch->result, &occasion, response, fetch->body);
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

/* RFC 9110 section 9.3.3. The fill comes after the invalidation that the POST itself causes. */
static void offer_post_response(struct fetch *fetch, const struct response *response)
{
    const struct request_context *ctx = &fetch->ctx;
    if (fetch->kind != FETCH_PASS || response->status != 200 ||
        !fetch->result.object->freshness.is_explicit || !is_content_location(ctx, response))
        return;
    /* The origin has seen what it would not have seen of a GET. */
    if (!key_has_host_as_sent(ctx->key.text, &ctx->request) ||
        cookies_match(&ctx->request.fields, &ctx->route->policy->ignore_cookies))
        return;
    struct inflight_shard *shard = context_lock_shard(ctx);
    fill_register(&fetch->fill, shard, SPAN(""), false);
    inflight_unlock(shard);
}

/* What is left to the serving node when a request is forwarded. */
static void note_own_response(struct fetch *fetch, const struct response *response)
{
    const struct request_context *ctx = &fetch->ctx;
    if (upstream_request_upstream(fetch->upstream_request)->kind != UPSTREAM_MOVE_SOURCE)
        latencies_add(&context_counts(ctx)->latencies[HISTOGRAM_ORIGIN],
                      clock_steady_microseconds() - fetch->asked);
    if (!site_is_placed_here(context_config(ctx), ctx->route->site))
        ctx->route->tenant->last_failover_fetch = clock_steady();
    if (!method_is_safe(ctx->request.method) && response->status < 400)
        invalidate_after(ctx, &response->fields,
                         upstream_request_endpoint(fetch->upstream_request));
}

static bool take_final_head(struct fetch *fetch, const struct response *response)
{
    enum method method = fetch->ctx.request.method;
    int64_t now = clock_cache();
    fetch->result.forwarded =
        upstream_request_upstream(fetch->upstream_request)->kind == UPSTREAM_PEER;
    if (!fetch->result.forwarded)
        note_own_response(fetch, response);
    if (!build_result(fetch, response, now))
        return false;
    if (response->status == 101) {
        upgrade_append_fields(&fetch->result.private_fields, &response->fields);
        fetch->raw_connection = upstream_request_take_raw_connection(fetch->upstream_request);
    }
    if (method == METHOD_POST && !fetch->result.forwarded)
        offer_post_response(fetch, response);
    if (fetch->kind == FETCH_RANGE && response->status != 206 &&
        fetch->result.refusal == REFUSAL_NONE)
        fetch->result.refusal = REFUSAL_RANGE;
    if (fetch->fill.inflight_entry.listed)
        fill_decide(&fetch->fill, &fetch->result, now);
    else
        fetch->result.refusal = REFUSAL_METHOD;
    if (!fetch->fill.store_writer.object)
        body_stream(fetch->body);
    return true;
}

/* A response that is more than a slice is stored once, under the URL's own key. */
static bool take_head_for_slice(struct fetch *fetch, struct response response)
{
    struct request_context *ctx = &fetch->ctx;
    struct buffer storage = {0};
    partial_promote(&response, &storage);
    if (status_is_unsliced(response.status)) {
        ctx->key = ctx->route->key;
        fetch->conditional = false;
        fill_move_to_url_key(&fetch->fill, response.status);
    }
    bool taken = take_final_head(fetch, &response);
    buffer_free(&storage);
    return taken;
}

static void rewrite_locations(const struct fetch *fetch, struct response *response,
                              struct buffer *storage)
{
    const struct site *site = fetch->ctx.route->site;
    struct span url = span_of(upstream_request_endpoint(fetch->upstream_request)->url);
    struct origin_names names = {&site->origin.servers, site->origin.host, &site->hosts,
                                 span_skip(&url, SPAN("https:"))};
    locations_rewrite(storage, &response->fields, &fetch->ctx.request, &names);
    if (storage->length > 0)
        response->fields.text = buffer_span(storage);
}

bool dialogue_take_head(struct fetch *fetch, const struct response *response)
{
    struct response taken = *response;
    struct buffer storage = {0};
    if (upstream_request_upstream(fetch->upstream_request)->kind == UPSTREAM_ORIGIN)
        rewrite_locations(fetch, &taken, &storage);
    bool succeeded =
        !storage.failed && (context_has_slice(&fetch->ctx) ? take_head_for_slice(fetch, taken)
                                                           : take_final_head(fetch, &taken));
    buffer_free(&storage);
    return succeeded;
}
