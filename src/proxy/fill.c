#include "proxy/fill.h"

#include "base/clock.h"

/* Enough to tell a crowd from a one-timer. */
#define FOLLOWERS_COUNTED 64

void fill_announce(struct fill *fill, struct board *board, struct span variant, bool open)
{
    fill->flight = (struct flight){
        .key = fill->errand->key,
        .variant = variant,
        .authorized = fill->errand->demand.authorized,
        .open_until = open ? OPEN_INDEFINITELY : 0,
    };
    board_add(board, &fill->flight);
}

static bool would_displace_usable_copy(const struct fill *fill, const struct outcome *outcome,
                                       int64_t now)
{
    const struct demand *demand = &fill->errand->demand;
    return outcome->origin_status >= 500 && fill->stale && fill->stale->status < 500 &&
           (now < freshness_usable_until(&fill->stale->freshness, demand->policy) ||
            freshness_covers(&fill->stale->freshness, demand, TROUBLE_ERROR, now) ||
            freshness_covers(&fill->stale->freshness, demand, TROUBLE_UNREACHABLE, now));
}

/* Requests that shared the fetch speak for the object as hits would have. */
static void count_followers(struct fill *fill)
{
    for (size_t i = 0; i < MIN(fill->followers, FOLLOWERS_COUNTED); i++)
        store_touch(fill->intake.object);
    fill->followers = 0;
}

static bool reserve(struct fill *fill, struct object *object)
{
    int64_t length = object_progress(object).length;
    return intake_begin(&fill->intake, object, fill->stale, (uint64_t)MAX(length, 0));
}

/* Whether waiters may have the response, were it stored. Their requests came no later than about
 * when the origin was asked, so it is enough that it was usable then. */
static bool is_reusable(const struct fill *fill, const struct outcome *outcome)
{
    const struct freshness *freshness = &outcome->object->freshness;
    return outcome->refusal == REFUSAL_NONE &&
           outcome->request_time < freshness_usable_until(freshness, fill->errand->demand.policy);
}

/* Whether the next response for this key is likely to be treated as this one was. */
static bool foretells(const struct outcome *outcome)
{
    enum refusal refusal = outcome->refusal;
    return outcome->origin_status < 500 && outcome->object->status != 304 &&
           refusal != REFUSAL_RANGE && refusal != REFUSAL_HEAD && refusal != REFUSAL_INVALIDATED &&
           refusal != REFUSAL_REQUEST_NO_STORE;
}

static void update_store(struct fill *fill, struct outcome *outcome)
{
    if (outcome->refusal == REFUSAL_NONE && outcome->renewed)
        intake_renew(outcome->object, fill->stale);
    else if (fill->stale && !fill->intake.object &&
             refusal_supersedes(outcome->refusal, outcome->origin_status))
        intake_withdraw(fill->stale);
}

static void update_board(struct fill *fill, struct board *board, const struct outcome *outcome,
                         int64_t now)
{
    struct flight *flight = &fill->flight;
    if (foretells(outcome))
        board_note_sharing(board, flight->key, flight->authorized, outcome->shared, now);
    if (!fill->intake.object) {
        board_remove(flight);
        return;
    }
    flight->object = fill->intake.object;
    flight->variant = object_variant(fill->intake.object);
    flight->open_until = outcome->shared ? freshness_usable_until(&fill->intake.object->freshness,
                                                                  fill->errand->demand.policy)
                                         : 0;
}

static void note_refusal(const struct fill *fill, enum refusal refusal)
{
    const struct errand *errand = fill->errand;
    if (refusal != REFUSAL_NONE)
        tally_add(&errand_counts(errand)->refusals[refusal], 1);
    flights_note_refusal(errand_proxy(errand)->flights, errand->tenant->seed,
                         key_split(errand->key.text).target, refusal);
}

/* With the board locked. */
static void abandon(struct fill *fill, bool whole)
{
    count_followers(fill);
    intake_abandon(&fill->intake, whole);
}

void fill_decide(struct fill *fill, struct outcome *outcome, int64_t now)
{
    if (outcome->refusal == REFUSAL_NONE && would_displace_usable_copy(fill, outcome, now))
        outcome->refusal = REFUSAL_ORIGIN_ERROR;
    if (outcome->refusal == REFUSAL_NONE)
        outcome->miss_kind = fill->stale ? MISS_CONSISTENCY : store_miss_kind(outcome->object);
    /* A 304 may have dropped the tag by which its copy was purged. */
    if (outcome->refusal == REFUSAL_NONE && outcome->renewed && store_is_purged(fill->stale))
        outcome->refusal = REFUSAL_INVALIDATED;
    bool reusable = is_reusable(fill, outcome);
    if (outcome->refusal == REFUSAL_NONE && store_is_purged(outcome->object))
        outcome->refusal = REFUSAL_INVALIDATED;
    bool wants_room = outcome->refusal == REFUSAL_NONE && !outcome->renewed;
    if (wants_room && !reserve(fill, outcome->object))
        outcome->refusal = REFUSAL_NO_ROOM;

    struct board *board = errand_lock_board(fill->errand);
    if (outcome->refusal == REFUSAL_NONE && fill->flight.invalidated)
        outcome->refusal = REFUSAL_INVALIDATED;
    if (wants_room && outcome->refusal != REFUSAL_NONE)
        abandon(fill, false);
    /* A body that is not kept is shared only if no reader of it can hold up another. */
    struct body_progress progress = object_progress(outcome->object);
    bool unpaced = fill->intake.object || outcome->renewed ||
                   (progress.length != LENGTH_UNKNOWN && progress.length <= (int64_t)STREAM_WINDOW);
    outcome->shared = reusable && unpaced;
    update_store(fill, outcome);
    update_board(fill, board, outcome, now);
    board_unlock(board);
    note_refusal(fill, outcome->refusal);
}

void fill_grow(struct fill *fill, size_t count)
{
    struct object *object = fill->intake.object;
    if (!object)
        return;
    uint64_t length = body_progress(object->body).arrived + count;
    bool fits = length <= fill->errand->demand.policy->max_object_size;
    if (fits && intake_grow(&fill->intake, length))
        return;

    struct board *board = errand_lock_board(fill->errand);
    board_note_sharing(board, fill->flight.key, fill->flight.authorized, false, clock_wall());
    board_remove(&fill->flight);
    abandon(fill, false);
    board_unlock(board);
    if (fill->stale)
        intake_withdraw(fill->stale);
    body_stream(object->body);
    note_refusal(fill, fits ? REFUSAL_NO_ROOM : REFUSAL_TOO_LARGE);
}

void fill_end(struct fill *fill, bool whole)
{
    if (!fill->flight.listed)
        return;
    struct board *board = errand_lock_board(fill->errand);
    if (fill->intake.object && whole && !fill->flight.invalidated) {
        count_followers(fill);
        intake_commit(&fill->intake);
    } else if (fill->intake.object) {
        abandon(fill, whole);
    }
    board_remove(&fill->flight);
    board_unlock(board);
}
