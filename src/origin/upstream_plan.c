#include "origin/upstream_plan.h"

#include "base/clock.h"

/* The gate's queue was full, or too slow. */
static const struct local_response origin_busy =
    LOCAL_RESPONSE_INIT(503, "origin-busy", "The origin server is at origin_max_connections.");

static void on_patience_spent(struct timer *timer)
{
    struct picker *picker = CONTAINER_OF(timer, struct picker, patience);
    picker->timed_out = true;
    task_post(picker->wake);
}

static void enter_upstream(struct picker *picker, const struct upstream *upstream)
{
    picker->upstream = upstream;
    picker->search.count = 0;
    picker->timed_out = false;
    timer_stop(&picker->patience);
}

void picker_init(struct picker *picker, const struct upstream_plan *plan, struct task *wake)
{
    *picker = (struct picker){.plan = *plan, .wake = wake, .search.hash = plan->hash};
    timer_init(&picker->patience, wake->loop, on_patience_spent);
    enter_upstream(picker, picker->plan.upstreams);
}

static void stop_counting(struct picker *picker)
{
    if (picker->unanswered)
        picker->endpoint->waiting--;
    picker->unanswered = false;
}

static void let_go(struct picker *picker)
{
    pool_stop_waiting(&picker->waiter);
    stop_counting(picker);
    endpoint_release(picker->endpoint);
    picker->endpoint = NULL;
}

void picker_free(struct picker *picker)
{
    let_go(picker);
    limiter_release(&picker->slot);
    timer_destroy(&picker->patience);
}

static int64_t connect_timeout(const struct picker *picker)
{
    return pool_settings(picker->upstream->pool)->connect.connect_timeout;
}

static enum picker_step give_up(struct picker *picker, const struct local_response *error,
                                const char *cause)
{
    picker->error = error;
    picker->cause = cause;
    return PICKER_END;
}

static enum picker_step be_patient(struct picker *picker)
{
    if (!timer_is_set(&picker->patience))
        timer_set(&picker->patience, connect_timeout(picker));
    return PICKER_WAIT;
}

static bool choose(struct picker *picker, bool even_if_down)
{
    picker->endpoint = pool_choose(picker->upstream->pool, &picker->search, even_if_down);
    if (!picker->endpoint)
        return false;
    picker->endpoint->requests++;
    picker->endpoint->waiting++;
    picker->unanswered = true;
    timer_stop(&picker->patience);
    return true;
}

static bool awaits_names(struct picker *picker, bool new_only)
{
    return !picker->timed_out &&
           pool_wait_for_dns(picker->upstream->pool, new_only, &picker->waiter, picker->wake);
}

/* Origins that are down get one connect_timeout between them, however many they are. */
static bool choose_in_desperation(struct picker *picker)
{
    int64_t now = clock_steady();
    if (picker->desperate_at == 0)
        picker->desperate_at = now;
    return now - picker->desperate_at < connect_timeout(picker) && choose(picker, true);
}

static bool same_host(const struct pool *a, const struct pool *b)
{
    const char *one = pool_settings(a)->connect.tls_name;
    const char *other = pool_settings(b)->connect.tls_name;
    return one && other ? strcmp(one, other) == 0 : one == other;
}

/* An origin that was removed while the request was queued may be gone by now. The request's Host
 * is still the one it began with, so it can go only to origins that expect the same. */
static void follow_reload(struct picker *picker)
{
    struct upstream *upstream = &picker->plan.upstreams[picker->upstream - picker->plan.upstreams];
    if (picker->slot.origins && same_host(upstream->pool, picker->slot.origins))
        upstream->pool = picker->slot.origins;
}

static enum picker_step next_origin(struct picker *picker)
{
    if (!picker->at_limiter) {
        picker->at_limiter = true;
        if (!limiter_acquire(picker->plan.limiter, &picker->slot, picker->wake))
            return give_up(picker, &origin_busy, "origin_max_queue requests are waiting already.");
    }
    if (picker->slot.queued && picker->timed_out)
        return give_up(picker, &origin_busy, "A request waited connect_timeout for its turn.");
    if (picker->slot.queued)
        return be_patient(picker);
    follow_reload(picker);

    if (choose(picker, false) || choose_in_desperation(picker))
        return PICKER_TRY;
    if (awaits_names(picker, false))
        return be_patient(picker);
    /* A lookup may have ended since the choice was made. */
    if (choose(picker, false))
        return PICKER_TRY;
    if (picker->search.count > 0)
        return PICKER_END;
    return picker->timed_out
               ? give_up(picker, &origin_timeout, "Its name did not resolve in connect_timeout.")
               : give_up(picker, &origin_unreachable, "Its name does not resolve.");
}

enum picker_step picker_next(struct picker *picker)
{
    let_go(picker);
    for (; picker->upstream->kind != UPSTREAM_ORIGIN;
         enter_upstream(picker, picker->upstream + 1)) {
        /* Choosing among only some of the caches would put the URL in the wrong one. */
        if (awaits_names(picker, true))
            return be_patient(picker);
        /* Whether a node is up is for heartbeats to say, and they have. */
        if (choose(picker, upstream_is_peer(picker->upstream->kind)))
            return PICKER_TRY;
        if (picker->upstream + 1 == picker->plan.upstreams + picker->plan.upstream_count)
            return give_up(picker, &origin_unreachable, "No node that serves it could be reached.");
    }
    return next_origin(picker);
}

void picker_note_answer(struct picker *picker, bool healthy)
{
    stop_counting(picker);
    if (healthy)
        endpoint_note_success(picker->endpoint);
}

void picker_note_failure(struct picker *picker, const struct local_response *error,
                         const char *cause, bool connected)
{
    endpoint_note_failure(picker->endpoint, error, cause, connected);
    if (!connected)
        pool_resolve_again(picker->upstream->pool, picker->endpoint);
}

bool picker_has_choice(const struct picker *picker)
{
    return picker->upstream->kind != UPSTREAM_ORIGIN || pool_has_several(picker->upstream->pool);
}

bool picker_has_more(struct picker *picker)
{
    return picker->upstream->kind != UPSTREAM_ORIGIN ||
           pool_has_untried(picker->upstream->pool, &picker->search);
}
