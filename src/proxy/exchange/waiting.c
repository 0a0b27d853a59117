/* What an exchange makes of the outcome of a fetch that it has waited for. */
#include "base/clock.h"
#include "origin/transfer.h"
#include "proxy/exchange/recoding.h"
#include "proxy/exchange/slicing.h"
#include "proxy/exchange/steps.h"
#include "rules/choice.h"
#include "rules/partial.h"

bool stale_covers(const struct exchange *exchange, enum origin_trouble trouble, int64_t now)
{
    if (!exchange->stale || !trusts_store(exchange))
        return false;
    struct verdict verdict = shelf_judge(exchange->stale);
    return !verdict.purged && !verdict.doubted &&
           freshness_covers(&exchange->stale->freshness, &exchange->errand.demand, trouble, now);
}

static void take_fault(struct exchange *exchange, const struct fault *fault, int64_t now)
{
    enum origin_trouble trouble = fault == &origin_malformed ? TROUBLE_ERROR : TROUBLE_UNREACHABLE;
    if (stale_covers(exchange, trouble, now)) {
        reply_from_store(exchange, RESULT_STALE, fault->detail, now);
        return;
    }
    struct fault answer = *fault;
    if (exchange->stale && trouble == TROUBLE_UNREACHABLE && fault->status == 502 &&
        freshness_forbids_stale(&exchange->stale->freshness, exchange->errand.demand.policy))
        answer.status = 504; /* RFC 9111 section 5.2.2.2 */
    reply_with_fault(exchange, &answer);
}

static void take_own_response(struct exchange *exchange, const struct outcome *outcome, int64_t now)
{
    struct cache_status *status = &exchange->status;
    bool passed = status->forward == FORWARD_BYPASS || status->forward == FORWARD_METHOD;
    status->result = passed ? RESULT_PASS : outcome->renewed ? RESULT_REVALIDATED : RESULT_MISS;
    status->stored = outcome->refusal == REFUSAL_NONE && !outcome->renewed;
    if (!status->detail && !passed)
        status->detail = refusal_name(outcome->refusal);
    reply_take_object(&exchange->reply, object_retain(outcome->object), exchange->wake);
    buffer_append(&exchange->reply.extra, buffer_span(&outcome->personal));
    if (outcome->renewed)
        append_age(exchange, now);
    if (fetch_kind_is_whole(exchange->fetch_kind)) {
        shape_and_announce(exchange);
    } else {
        if (outcome->origin_status == 304 && exchange->errand.demand.policy->compress)
            recode_passed_304(exchange);
        reply_pass(&exchange->reply, &exchange->errand.request);
        announce_reply(exchange);
    }
}

static void take_forwarded_response(struct exchange *exchange, const struct outcome *outcome)
{
    exchange->status = (struct cache_status){.result = RESULT_FORWARDED};
    reply_take_object(&exchange->reply, object_retain(outcome->object), exchange->wake);
    buffer_append(&exchange->reply.extra, buffer_span(&outcome->personal));
    reply_pass(&exchange->reply, &exchange->errand.request);
    announce_reply(exchange);
}

static void serve_in_their_place(struct exchange *exchange, int64_t now)
{
    body_detach(&exchange->reply.reader);
    exchange->errand.elsewhere = 0;
    look_up(exchange, now);
}

/* A purge that this node has missed is acknowledged no sooner than node_timeout after it is made,
 * but a successor's is at once. */
static bool may_predate_purge(const struct exchange *exchange, const struct outcome *outcome)
{
    if (errand_proxy(&exchange->errand)->herald.retired)
        return outcome->request_time < exchange->started;
    return !trusts_store(exchange) &&
           outcome->request_time <
               exchange->started - errand_config(&exchange->errand)->cluster.node_timeout;
}

void stop_following(struct exchange *exchange, int64_t now)
{
    exchange->status.origin_status = 0;
    body_detach(&exchange->reply.reader);
    leave_fetch(exchange);
    forget_load(exchange);
    look_up(exchange, now);
}

/* A waiter passes the same checks as a hit, or else looks again. */
static void take_shared_response(struct exchange *exchange, const struct outcome *outcome,
                                 int64_t now)
{
    struct object *object = outcome->object;
    bool usable = outcome->shared &&
                  reuse_allowed(freshness_judge(&object->freshness, &exchange->errand.demand,
                                                outcome->request_time));
    /* Perhaps before this request came. */
    bool purged = may_predate_purge(exchange, outcome) || store_is_purged(object);
    if (!usable || purged ||
        !selector_accepts(&exchange->selector, object_variant(object), object_head(object))) {
        bool next_may_do = usable || purged || outcome->refusal == REFUSAL_COOKIE ||
                           outcome->refusal == REFUSAL_CREDENTIALS;
        exchange->waits = next_may_do ? exchange->waits + 1 : WAIT_LIMIT;
        stop_following(exchange, now);
        return;
    }
    exchange->status.result = RESULT_COLLAPSED;
    exchange->status.collapsed = true;
    exchange->status.detail = refusal_name(outcome->refusal);
    reply_take_object(&exchange->reply, object_retain(object), exchange->wake);
    append_age(exchange, now);
    shape_and_announce(exchange);
}

void take_outcome(struct exchange *exchange, const struct outcome *outcome)
{
    int64_t now = clock_cache();
    if (!outcome->fault && errand_has_slice(&exchange->errand) &&
        slicing_turns_from(exchange, outcome, now))
        return;
    exchange->status.origin_status = outcome->fault ? 0 : outcome->origin_status;
    exchange->status.miss_kind = outcome->miss_kind;
    if (outcome->fault && exchange->fetch_kind == FETCH_FORWARD)
        serve_in_their_place(exchange, now);
    else if (outcome->fault)
        take_fault(exchange, outcome->fault, now);
    else if (outcome->forwarded)
        take_forwarded_response(exchange, outcome);
    else if (status_is_trouble(outcome->origin_status) &&
             stale_covers(exchange, TROUBLE_ERROR, now))
        reply_from_store(exchange, RESULT_STALE, "stale-if-error", now);
    else if (exchange->leads)
        take_own_response(exchange, outcome, now);
    else
        take_shared_response(exchange, outcome, now);
}

/* Resuming. */

void start_over_alone(struct exchange *exchange)
{
    body_detach(&exchange->reply.reader);
    struct request *request = &exchange->errand.request;
    struct fields own = request->fields;
    struct buffer storage = {0};
    variant_ask_for_coding(object_variant(exchange->reply.object), request, &storage);
    exchange->state = lead_afresh(exchange, FETCH_ALONE) ? EXCHANGE_RESUMING : EXCHANGE_BROKEN;
    request->fields = own;
    buffer_free(&storage);
}

void take_second_outcome(struct exchange *exchange, const struct outcome *outcome)
{
    const struct object *first = exchange->reply.object;
    exchange->state = EXCHANGE_BROKEN;
    if (outcome->fault || outcome->object->status != first->status)
        return;
    struct fields sent = object_fields(first);
    struct fields offered = object_fields(outcome->object);
    if (partials_combine(&sent, &offered) &&
        span_equal(fields_get(&sent, FIELD_CONTENT_RANGE),
                   fields_get(&offered, FIELD_CONTENT_RANGE))) {
        reply_resume(&exchange->reply);
        exchange->state = EXCHANGE_REPLYING;
    }
}
