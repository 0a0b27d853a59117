#include "proxy/exchange/exchange.h"

#include <stdlib.h>

#include "base/clock.h"
#include "origin/rebuff.h"
#include "proxy/errand/scheme.h"
#include "proxy/exchange/access_log.h"
#include "proxy/exchange/recoding.h"
#include "proxy/exchange/slicing.h"
#include "proxy/exchange/steps.h"
#include "proxy/exchange/stitch.h"
#include "proxy/purge.h"

static void on_timeout(struct timer *timer)
{
    struct exchange *exchange = CONTAINER_OF(timer, struct exchange, timer);
    exchange->timed_out = true;
    task_post(exchange->wake);
}

void set_exchange_timer(struct exchange *exchange, int64_t delay)
{
    if (!exchange->has_timer)
        timer_init(&exchange->timer, exchange->errand.worker->loop, on_timeout);
    exchange->has_timer = true;
    exchange->timed_out = false;
    timer_set(&exchange->timer, delay);
}

void leave_fetch(struct exchange *exchange)
{
    fetch_release(exchange->fetch);
    exchange->fetch = NULL;
}

/* Replying. */

static void sign_reply(struct exchange *exchange)
{
    struct span node = span_of(errand_proxy(&exchange->errand)->node);
    struct buffer *extra = &exchange->reply.extra;
    buffer_append(extra, SPAN("Via: 1.1 "));
    buffer_append(extra, node);
    buffer_append(extra, SPAN("\r\n"));
    /* The serving node's status and rules stand, so that a cluster acts as one cache. */
    bool is_own = exchange->status.result != RESULT_FORWARDED;
    if (is_own)
        cache_status_append(extra, node, &exchange->status);
    const struct cache_policy *policy = exchange->errand.demand.policy;
    if (is_own && policy && header_rules_exist(&policy->response_rules))
        rewrite_reply(&exchange->reply, &policy->response_rules);
    if (exchange->errand.tenant)
        cache_status_count(&exchange->status, errand_counts(&exchange->errand),
                           exchange->reply.status,
                           clock_cache_microseconds() - exchange->started_precisely);
}

void announce_reply(struct exchange *exchange)
{
    /* A copy for another node's store goes as it is, and is no client's request. */
    if (exchange->errand.referral == REFERRAL_FOR_COPY && exchange->status.result == RESULT_HIT)
        buffer_append(&exchange->reply.extra, DONATION_FIELD);
    else if (exchange->errand.referral != REFERRAL_FOR_COPY && !exchange->slicing.is_piece)
        sign_reply(exchange);
    forget_stale(exchange);
    forget_load(exchange);
    exchange->state = reply_failed(&exchange->reply) ? EXCHANGE_BROKEN : EXCHANGE_REPLYING;
}

void reply_with_fault(struct exchange *exchange, const struct fault *fault)
{
    exchange->status =
        (struct cache_status){.result = fault->status < 400 ? RESULT_LOCAL : RESULT_ERROR,
                              .forward = exchange->status.forward,
                              .detail = fault->detail};
    reply_fault(&exchange->reply, &exchange->errand.request, fault, clock_wall());
    if (fault->status / 100 == 3)
        scheme_append_location(&exchange->errand, &exchange->reply.extra);
    leave_fetch(exchange);
    purge_receipt_withdraw(&exchange->receipt);
    announce_reply(exchange);
}

static enum shaping shape_reply(struct exchange *exchange)
{
    const struct errand *errand = &exchange->errand;
    if (exchange->slicing.is_piece) /* its stitch selects the bytes */
        return SHAPED;
    if (errand_has_slice(errand) && exchange->reply.source_status == 206)
        return stitch_shape(exchange);
    /* A slice that cannot be joined to others is no answer to a request for the whole. */
    if (exchange->slicing.given_up && exchange->reply.source_status == 206 &&
        !fields_have(&errand->request.fields, FIELD_RANGE))
        return SHAPING_TOO_FAR;
    if (errand->request.hides_codings && !recode(exchange))
        return SHAPING_WAITS;
    return reply_shape(&exchange->reply, &errand->request);
}

static void ask_for_part(struct exchange *exchange)
{
    reply_drop_object(&exchange->reply);
    buffer_clear(&exchange->reply.extra);
    forget_stale(exchange); /* a part replaces nothing */
    exchange->status = (struct cache_status){.forward = exchange->status.forward};
    if (!lead_afresh(exchange, FETCH_PART))
        reply_with_fault(exchange, OUT_OF_MEMORY);
}

void shape_and_announce(struct exchange *exchange)
{
    exchange->state = EXCHANGE_SHAPING;
    enum shaping shaping = shape_reply(exchange);
    if (shaping == SHAPED)
        announce_reply(exchange);
    else if (shaping == SHAPING_NEEDS_LENGTH && !exchange->timed_out)
        limit_waiting(exchange);
    else if (shaping != SHAPING_WAITS)
        ask_for_part(exchange);
}

void append_age(struct exchange *exchange, int64_t now)
{
    struct reply *reply = &exchange->reply;
    const struct freshness *freshness = &reply->object->freshness;
    int64_t age = MIN(freshness_age(freshness, now) / SECOND, (int64_t)SECONDS_LIMIT + 1);
    int64_t lifetime = freshness_lifetime(freshness, exchange->errand.demand.policy);
    exchange->status.ttl = lifetime / SECOND - age;
    buffer_append(&reply->extra, SPAN("Age: "));
    buffer_append_number(&reply->extra, age);
    buffer_append(&reply->extra, SPAN("\r\n"));
}

void reply_from_store(struct exchange *exchange, enum result result, const char *detail,
                      int64_t now)
{
    exchange->status.result = result;
    exchange->status.detail = detail;
    reply_take_object(&exchange->reply, exchange->stale, exchange->wake);
    exchange->stale = NULL;
    append_age(exchange, now);
    shape_and_announce(exchange);
}

/* The front end's side. */

void exchange_init(struct exchange *exchange, struct proxy_worker *worker, struct task *wake)
{
    memset(exchange, 0, offsetof(struct exchange, reply));
    reply_init(&exchange->reply);
    exchange->errand.worker = worker;
    exchange->errand.lease = lease_retain(proxy_worker_lease(worker));
    exchange->wake = wake;
    exchange->key = BUFFER_IN(exchange->key_storage);
    exchange->selector = (struct selector){.request = &exchange->errand.request,
                                           .variant = BUFFER_IN(exchange->variant_storage)};
    exchange->started_precisely = clock_cache_microseconds();
    exchange->started = exchange->started_precisely / 1000;
}

static void purge(struct exchange *exchange)
{
    const struct errand *errand = &exchange->errand;
    struct purger purger = {&errand_proxy(errand)->herald, errand->site, errand->tenant};
    const struct fault *fault = purge_by_request(&purger, &errand->request);
    if (fault && !purge_is_shortfall(fault)) {
        reply_with_fault(exchange, fault);
        return;
    }
    exchange->purge_shortfall = fault;
    herald_await(purger.herald, &exchange->receipt, exchange->wake);
}

static const struct fault *word_on_purge(const struct exchange *exchange)
{
    static const struct fault purged = {200, "purged", "Purged."};
    static const struct fault unsaved = {
        500, "purge-unsaved", "The purge is in force, but could not be saved for after a restart."};
    static const struct fault too_few = {
        503, "purge-unconfirmed",
        "The purge is in force here and will spread, but fewer than half of the nodes have it."};
    if (exchange->receipt.wait.error != 0)
        return &unsaved;
    if (exchange->receipt.too_few)
        return &too_few;
    return exchange->purge_shortfall ? exchange->purge_shortfall : &purged;
}

void pass_to_origin(struct exchange *exchange)
{
    exchange->errand.elsewhere = neighbours_serving(&exchange->errand);
    if (!lead(exchange, exchange->fetch_kind, NULL))
        reply_with_fault(exchange, OUT_OF_MEMORY);
}

void exchange_start(struct exchange *exchange)
{
    const struct request *request = &exchange->errand.request;
    const struct fault *fault =
        errand_route(&exchange->errand, &exchange->key, &exchange->rewriting);
    if (fault || (fault = upload_open(exchange))) {
        reply_with_fault(exchange, fault);
        return;
    }
    if (request->method == METHOD_PURGE) {
        purge(exchange);
        return;
    }
    bool retrieves = method_retrieves(request->method);
    const char *bypass = policy_bypass(exchange->errand.demand.policy, request);
    if (retrieves && !bypass && !(bypass = request_bypass(request))) {
        exchange->errand.elsewhere = neighbours_serving(&exchange->errand);
        if (exchange->errand.demand.policy->compress)
            recoding_prepare(exchange);
        if (!exchange->errand.elsewhere)
            look_up(exchange, exchange->started);
        else if (!lead(exchange, FETCH_FORWARD, NULL))
            reply_with_fault(exchange, OUT_OF_MEMORY);
        return;
    }
    if (exchange->errand.referral == REFERRAL_FOR_COPY) {
        reply_with_fault(exchange, &donor_lacks_copy);
        return;
    }
    exchange->status.forward = retrieves ? FORWARD_BYPASS : FORWARD_METHOD;
    exchange->status.detail = retrieves ? bypass : NULL;
    exchange->fetch_kind = bypass ? FETCH_BYPASS : FETCH_AS_SENT;
    if (!upload_start_buffering(exchange))
        pass_to_origin(exchange);
}

static bool has_head(const struct exchange *exchange)
{
    return exchange->state >= EXCHANGE_REPLYING;
}

void exchange_fail(struct exchange *exchange, const struct fault *fault)
{
    exchange_end_upload(exchange, BODY_CUT);
    if (!has_head(exchange))
        reply_with_fault(exchange, fault);
    else if (exchange->status.result != RESULT_ERROR)
        exchange->state = EXCHANGE_BROKEN;
}

/* The client's next request will go to the successor, which must know by then what this one
 * changed. */
static bool awaits_successor(struct exchange *exchange)
{
    struct herald *herald = &errand_proxy(&exchange->errand)->herald;
    if (!herald->retired || method_is_safe(exchange->errand.request.method))
        return false;
    if (!exchange->receipt.herald)
        herald_await(herald, &exchange->receipt, exchange->wake);
    return !purge_receipt_is_finished(&exchange->receipt);
}

static void take_timeout(struct exchange *exchange)
{
    if (exchange->state == EXCHANGE_BUFFERING)
        upload_stop_buffering(exchange);
    else if (exchange->fetch && !exchange->leads && !fetch_outcome(exchange->fetch))
        stop_following(exchange, clock_cache());
}

bool exchange_advance(struct exchange *exchange, struct buffer *interim)
{
    if (exchange->errand.request.method == METHOD_PURGE &&
        purge_receipt_is_finished(&exchange->receipt))
        reply_with_fault(exchange, word_on_purge(exchange));
    if (exchange->timed_out)
        take_timeout(exchange);
    if (exchange->state == EXCHANGE_LOADING && exchange->load->done)
        look_up(exchange, clock_cache());
    if (exchange->state == EXCHANGE_SHAPING)
        shape_and_announce(exchange);
    if (exchange->state == EXCHANGE_REPLYING && exchange->reply.reader.left_behind &&
        !reply_turn_to_disk(&exchange->reply))
        start_over_alone(exchange);
    while (exchange->fetch) {
        struct fetch *fetch = exchange->fetch;
        if (exchange->leads && exchange->state == EXCHANGE_WAITING)
            fetch_take_interim(fetch, interim);
        const struct outcome *outcome = fetch_outcome(fetch);
        if (!outcome || awaits_successor(exchange))
            break;
        exchange->fetch = NULL;
        if (outcome->origin_status == 101)
            exchange->channel = fetch_take_channel(fetch);
        if (exchange->state == EXCHANGE_WAITING)
            take_outcome(exchange, outcome);
        else
            take_second_outcome(exchange, outcome);
        fetch_release(fetch);
    }
    return has_head(exchange);
}

enum body_state exchange_peek(struct exchange *exchange, struct view *view)
{
    if (exchange->state == EXCHANGE_REPLYING)
        return exchange->slicing.stitch ? stitch_peek(exchange, view)
                                        : reply_peek(&exchange->reply, view);
    view_set(view, SPAN(""));
    return exchange->state == EXCHANGE_BROKEN ? BODY_CUT : BODY_OPEN;
}

bool exchange_is_endless(const struct exchange *exchange)
{
    return has_head(exchange) && reply_is_endless(&exchange->reply);
}

/* At the end, when a body of unknown length has one. */
static void add_to_sample(const struct exchange *exchange)
{
    const struct errand *errand = &exchange->errand;
    const struct object *object = exchange->reply.object;
    if (!errand->tenant || !object || errand->referral == REFERRAL_FOR_COPY ||
        !cache_status_is_cacheable(&exchange->status))
        return;
    struct sample_slot *slot = sample_count(&errand->tenant->sample, errand->key.hash);
    if (!slot || (slot->size != 0 && exchange->status.result == RESULT_HIT))
        return;
    struct body_progress body = object_progress(object);
    uint64_t length = body.length == LENGTH_UNKNOWN ? body.arrived : (uint64_t)body.length;
    sample_set_size(slot, object_footprint(object) + (object->body ? length : 0));
}

void exchange_suspend(struct exchange *exchange)
{
    struct errand *errand = &exchange->errand;
    if (!(exchange->site_name = strdup(errand->site->name)))
        return;
    reply_free(&exchange->reply);
    lease_release(errand->lease);
    *errand = (struct errand){.worker = errand->worker, .request = errand->request};
}

static void resume(struct exchange *exchange)
{
    struct errand *errand = &exchange->errand;
    errand->lease = lease_retain(proxy_worker_lease(errand->worker));
    errand->site = config_find_site(errand_config(errand), span_of(exchange->site_name));
    errand->tenant = errand->site ? errand->lease->generation->tenants[errand->site->index] : NULL;
    free(exchange->site_name);
}

void exchange_end(struct exchange *exchange, bool complete)
{
    if (exchange->site_name)
        resume(exchange);
    if (sample_is_eligible(exchange->errand.key.hash))
        add_to_sample(exchange);
    if (exchange->slicing.stitch)
        stitch_end(exchange);
    if (access_log_is_on(&exchange->errand) && !exchange->slicing.is_piece)
        access_log_write(exchange, complete);
    if (exchange->errand.tenant)
        errand_count(&exchange->errand, COUNTER_SENT_BYTES, exchange->reply.sent);
    purge_receipt_withdraw(&exchange->receipt);
    if (exchange->has_timer)
        timer_destroy(&exchange->timer);
    exchange_end_upload(exchange, BODY_CUT);
    leave_fetch(exchange);
    forget_stale(exchange);
    forget_load(exchange);
    channel_close(exchange->channel);
    reply_free(&exchange->reply);
    buffer_free(&exchange->key);
    buffer_free(&exchange->rewriting.storage);
    buffer_free(&exchange->recoding.head);
    buffer_free(&exchange->selector.variant);
    lease_release(exchange->errand.lease);
}
