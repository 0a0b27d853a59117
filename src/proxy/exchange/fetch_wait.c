/* What an exchange does with the result of a fetch that it has waited for. */
#include "base/assert.h"
#include "base/clock.h"
#include "origin/client/transfer.h"
#include "proxy/exchange/private.h"
#include "rules/resume.h"
#include "rules/variant_choice.h"

bool may_serve_stale(const struct exchange *exchange, enum stale_condition condition, int64_t now)
{
    if (!exchange->cached || !is_up_to_date_with_purges(exchange))
        return false;
    struct purge_verdict verdict = object_check_purges(exchange->cached);
    return !verdict.purged && !verdict.must_revalidate &&
           freshness_allows_stale(&exchange->cached->freshness, &exchange->ctx.route->cache_request,
                                  condition, now);
}

static void take_error(struct exchange *exchange, const struct local_response *error, int64_t now)
{
    enum stale_condition condition =
        error == &origin_malformed ? STALE_IF_ERROR : STALE_IF_UNREACHABLE;
    if (may_serve_stale(exchange, condition, now)) {
        reply_from_store(exchange, RESULT_STALE, error->detail, now);
        return;
    }
    struct local_response answer = *error;
    if (exchange->cached && condition == STALE_IF_UNREACHABLE && error->status == 502 &&
        freshness_forbids_stale(&exchange->cached->freshness, exchange->ctx.route->policy))
        answer.status = 504; /* RFC 9111 section 5.2.2.2 */
    reply_locally(exchange, &answer);
}

static void take_own_response(struct exchange *exchange, const struct fetch_result *result,
                              int64_t now)
{
    struct cache_status *status = &exchange->status;
    bool passed = !route_uses_cache(exchange->ctx.route);
    status->result = passed ? RESULT_PASS : result->revalidated ? RESULT_REVALIDATED : RESULT_MISS;
    status->stored = result->refusal == REFUSAL_NONE && !result->revalidated;
    if (!passed)
        status->detail = refusal_name(result->refusal);
    reply_take_object(&exchange->reply, object_retain(result->object), exchange->wake);
    buffer_append(&exchange->reply.extra, buffer_span(&result->private_fields));
    if (result->revalidated)
        append_age(exchange, now);
    if (fetch_kind_is_whole(exchange->fetch_kind)) {
        prepare_reply(exchange);
    } else {
        if (result->origin_status == 304 && exchange->ctx.route->policy->compress)
            compressed_relabel_304(exchange);
        reply_pass(&exchange->reply, &exchange->ctx.request);
        finish_headers(exchange);
    }
}

static void take_forwarded_response(struct exchange *exchange, const struct fetch_result *result)
{
    exchange->status = (struct cache_status){.result = RESULT_FORWARDED};
    reply_take_object(&exchange->reply, object_retain(result->object), exchange->wake);
    buffer_append(&exchange->reply.extra, buffer_span(&result->private_fields));
    reply_pass(&exchange->reply, &exchange->ctx.request);
    finish_headers(exchange);
}

/* For when none of the site's nodes has answered. */
static void look_up_here(struct exchange *exchange, int64_t now)
{
    body_detach(&exchange->reply.reader);
    exchange->ctx.forward_to = 0;
    look_up(exchange, now);
}

/* Whether a purge that this node has not heard of may have been acknowledged between the start of
 * the fetch and this request. A cluster waits node_timeout before it acknowledges one that a node
 * has missed. The new process of an upgrade does not wait. */
static bool may_predate_purge(const struct exchange *exchange, const struct fetch_result *result)
{
    if (context_proxy(&exchange->ctx)->purge_bus.retired)
        return result->request_time < exchange->started;
    return !is_up_to_date_with_purges(exchange) &&
           result->request_time <
               exchange->started - context_config(&exchange->ctx)->cluster.node_timeout;
}

void stop_waiting(struct exchange *exchange, int64_t now)
{
    exchange->status.origin_status = 0;
    body_detach(&exchange->reply.reader);
    release_fetch(exchange);
    release_load(exchange);
    look_up(exchange, now);
}

/* A waiter passes the same checks as a hit, or else looks up again. */
static void take_shared_response(struct exchange *exchange, const struct fetch_result *result,
                                 int64_t now)
{
    struct object *object = result->object;
    bool usable =
        result->shared &&
        reuse_allowed(freshness_judge(&object->freshness, &exchange->ctx.route->cache_request,
                                      result->request_time));
    bool purged = may_predate_purge(exchange, result) || object_is_purged(object);
    if (!usable || purged ||
        !variant_is_acceptable(&exchange->matcher, object_variant(object), object_head(object))) {
        bool next_may_be_shared = usable || purged || result->refusal == REFUSAL_COOKIE ||
                                  result->refusal == REFUSAL_CREDENTIALS;
        exchange->futile_waits = next_may_be_shared ? exchange->futile_waits + 1 : WAIT_LIMIT;
        stop_waiting(exchange, now);
        return;
    }
    exchange->status.result = RESULT_COLLAPSED;
    exchange->status.collapsed = true;
    exchange->status.detail = refusal_name(result->refusal);
    reply_take_object(&exchange->reply, object_retain(object), exchange->wake);
    append_age(exchange, now);
    prepare_reply(exchange);
}

void take_fetch_result(struct exchange *exchange, const struct fetch_result *result)
{
    ASSERT(result->error || result->object);
    int64_t now = clock_cache();
    if (!result->error && context_has_slice(&exchange->ctx) &&
        slice_reject_result(exchange, result, now))
        return;
    exchange->status.origin_status = result->error ? 0 : result->origin_status;
    exchange->status.miss_kind = result->miss_kind;
    exchange->body_was_stored = result->origin_status == 304 && result->refusal == REFUSAL_NONE;
    if (result->error && exchange->fetch_kind == FETCH_FORWARD)
        look_up_here(exchange, now);
    else if (result->error)
        take_error(exchange, result->error, now);
    else if (result->forwarded)
        take_forwarded_response(exchange, result);
    else if (status_is_origin_error(result->origin_status) &&
             may_serve_stale(exchange, STALE_IF_ERROR, now))
        reply_from_store(exchange, RESULT_STALE, "stale-if-error", now);
    else if (exchange->started_fetch)
        take_own_response(exchange, result, now);
    else
        take_shared_response(exchange, result, now);
}

/* Resuming. */

void start_resuming(struct exchange *exchange)
{
    body_detach(&exchange->reply.reader);
    struct request *request = &exchange->ctx.request;
    struct fields own = request->fields;
    struct buffer storage = {0};
    variant_ask_for_coding(object_variant(exchange->reply.object), request, &storage);
    exchange->state = start_fetch(exchange, FETCH_UNSHARED) ? EXCHANGE_RESUMING : EXCHANGE_BROKEN;
    request->fields = own;
    buffer_free(&storage);
}

static struct response head_of(const struct object *object)
{
    return (struct response){.status = object->status, .fields = object_fields(object)};
}

void take_resumed_result(struct exchange *exchange, const struct fetch_result *result)
{
    exchange->state = EXCHANGE_BROKEN;
    if (result->error)
        return;
    struct response first = head_of(exchange->reply.object);
    struct response second = head_of(result->object);
    if (resume_has_same_body(&first, &second)) {
        reply_resume(&exchange->reply);
        exchange->state = EXCHANGE_REPLYING;
    }
}
