#include "origin/course.h"

#include "base/clock.h"

/* The gate's queue was full, or too slow. */
static const struct fault origin_busy = {503, "origin-busy",
                                         "The origin server is at origin_max_connections."};

static void on_patience_spent(struct timer *timer)
{
    struct course *course = CONTAINER_OF(timer, struct course, patience);
    course->impatient = true;
    task_post(course->wake);
}

static void enter_stage(struct course *course, const struct stage *stage)
{
    course->stage = stage;
    course->search.count = 0;
    course->impatient = false;
    timer_stop(&course->patience);
}

void course_init(struct course *course, const struct itinerary *itinerary, struct task *wake)
{
    *course =
        (struct course){.itinerary = *itinerary, .wake = wake, .search.hash = itinerary->hash};
    timer_init(&course->patience, wake->loop, on_patience_spent);
    enter_stage(course, course->itinerary.stages);
}

static void stop_counting(struct course *course)
{
    if (course->unanswered)
        course->endpoint->waiting--;
    course->unanswered = false;
}

static void let_go(struct course *course)
{
    pool_stop_waiting(&course->waiter);
    stop_counting(course);
    endpoint_release(course->endpoint);
    course->endpoint = NULL;
}

void course_free(struct course *course)
{
    let_go(course);
    gate_leave(&course->ticket);
    timer_destroy(&course->patience);
}

static int64_t connect_timeout(const struct course *course)
{
    return pool_settings(course->stage->pool)->reach.connect_timeout;
}

static enum course_step give_up(struct course *course, const struct fault *fault, const char *cause)
{
    course->fault = fault;
    course->cause = cause;
    return COURSE_END;
}

static enum course_step be_patient(struct course *course)
{
    if (!timer_is_set(&course->patience))
        timer_set(&course->patience, connect_timeout(course));
    return COURSE_WAIT;
}

static bool choose(struct course *course, bool even_if_down)
{
    course->endpoint = pool_choose(course->stage->pool, &course->search, even_if_down);
    if (!course->endpoint)
        return false;
    course->endpoint->requests++;
    course->endpoint->waiting++;
    course->unanswered = true;
    timer_stop(&course->patience);
    return true;
}

static bool awaits_names(struct course *course, bool new_only)
{
    return !course->impatient &&
           pool_await_names(course->stage->pool, new_only, &course->waiter, course->wake);
}

/* Origins that are down get one connect_timeout between them, however many they are. */
static bool choose_in_desperation(struct course *course)
{
    int64_t now = clock_steady();
    if (course->desperate_at == 0)
        course->desperate_at = now;
    return now - course->desperate_at < connect_timeout(course) && choose(course, true);
}

static bool same_host(const struct pool *a, const struct pool *b)
{
    const char *one = pool_settings(a)->reach.tls_name;
    const char *other = pool_settings(b)->reach.tls_name;
    return one && other ? strcmp(one, other) == 0 : one == other;
}

/* An origin that was removed while the request was queued may be gone by now. The request's Host
 * is still the one it began with, so it can go only to origins that expect the same. */
static void follow_reload(struct course *course)
{
    struct stage *stage = &course->itinerary.stages[course->stage - course->itinerary.stages];
    if (course->ticket.origins && same_host(stage->pool, course->ticket.origins))
        stage->pool = course->ticket.origins;
}

static enum course_step next_origin(struct course *course)
{
    if (!course->at_gate) {
        course->at_gate = true;
        if (!gate_enter(course->itinerary.gate, &course->ticket, course->wake))
            return give_up(course, &origin_busy, "origin_max_queue requests are waiting already.");
    }
    if (course->ticket.queued && course->impatient)
        return give_up(course, &origin_busy, "A request waited connect_timeout for its turn.");
    if (course->ticket.queued)
        return be_patient(course);
    follow_reload(course);

    if (choose(course, false) || choose_in_desperation(course))
        return COURSE_TRY;
    if (awaits_names(course, false))
        return be_patient(course);
    /* A lookup may have ended since the choice was made. */
    if (choose(course, false))
        return COURSE_TRY;
    if (course->search.count > 0)
        return COURSE_END;
    return course->impatient
               ? give_up(course, &origin_timeout, "Its name did not resolve in connect_timeout.")
               : give_up(course, &origin_unreachable, "Its name does not resolve.");
}

enum course_step course_next(struct course *course)
{
    let_go(course);
    for (; course->stage->role != STAGE_ORIGIN; enter_stage(course, course->stage + 1)) {
        /* Choosing among only some of the caches would put the URL in the wrong one. */
        if (awaits_names(course, true))
            return be_patient(course);
        /* Whether a node is up is for heartbeats to say, and they have. */
        if (choose(course, stage_role_is_node(course->stage->role)))
            return COURSE_TRY;
        if (course->stage + 1 == course->itinerary.stages + course->itinerary.stage_count)
            return give_up(course, &origin_unreachable, "No node that serves it could be reached.");
    }
    return next_origin(course);
}

void course_note_answer(struct course *course, bool healthy)
{
    stop_counting(course);
    if (healthy)
        endpoint_note_success(course->endpoint);
}

void course_note_failure(struct course *course, const struct fault *fault, const char *cause,
                         bool connected)
{
    endpoint_note_failure(course->endpoint, fault, cause, connected);
    if (!connected)
        pool_doubt(course->stage->pool, course->endpoint);
}

bool course_has_choice(const struct course *course)
{
    return course->stage->role != STAGE_ORIGIN || pool_has_choice(course->stage->pool);
}

bool course_has_more(struct course *course)
{
    return course->stage->role != STAGE_ORIGIN ||
           pool_has_more(course->stage->pool, &course->search);
}
