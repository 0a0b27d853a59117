#include "proxy/fetch/fill.h"

#include "base/clock.h"
#include "proxy/compression/compressor.h"
#include "rules/partial.h"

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

void fill_leave_slice(struct fill *fill, int status)
{
    struct board *board = board_lock(errand_proxy(fill->errand)->flights, fill->flight.key);
    struct flight left = fill->flight;
    board_remove(&fill->flight);
    board_unlock(board);
    if (fill->stale && refusal_supersedes(REFUSAL_NONE, status))
        intake_withdraw(fill->stale);
    object_release(fill->stale);
    fill->stale = NULL;

    board = errand_lock_board(fill->errand);
    fill_announce(fill, board, left.variant, left.open_until != 0);
    board_unlock(board);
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
static bool foretells(const struct errand *errand, const struct outcome *outcome)
{
    enum refusal refusal = outcome->refusal;
    /* That a part fits says nothing of the whole, nor the whole's size of its slices. */
    bool unfit = refusal == REFUSAL_TOO_LARGE || refusal == REFUSAL_NO_ROOM;
    if (outcome->object->status == 206 && !errand_has_slice(errand) &&
        !fields_have(&errand->request.fields, FIELD_RANGE))
        return true; /* it is the URL's own answer */
    if (outcome->object->status == 206
            ? !errand_has_slice(errand) && (unfit || refusal == REFUSAL_NONE)
            : errand->demand.policy->slice > 0 && unfit)
        return false;
    return outcome->origin_status < 500 && outcome->object->status != 304 &&
           refusal != REFUSAL_RANGE && refusal != REFUSAL_HEAD && refusal != REFUSAL_INVALIDATED &&
           refusal != REFUSAL_REQUEST_NO_STORE && refusal != REFUSAL_IGNORED_QUERY;
}

static void update_store(struct fill *fill, struct outcome *outcome)
{
    bool slice_is_gone = errand_has_slice(fill->errand) && outcome->origin_status == 416;
    if (outcome->refusal == REFUSAL_NONE && outcome->renewed)
        intake_renew(outcome->object, fill->stale);
    else if (fill->stale && !fill->intake.object &&
             (slice_is_gone || refusal_supersedes(outcome->refusal, outcome->origin_status)))
        intake_withdraw(fill->stale);
}

/* A body with no length and no lifetime of its own may be a live stream, whose past a latecomer
 * must not be replayed. */
static int64_t open_until(const struct fill *fill, int64_t now)
{
    const struct object *object = fill->intake.object;
    const struct cache_policy *policy = fill->errand->demand.policy;
    int64_t until = freshness_usable_until(&object->freshness, policy);
    bool may_be_live = object_progress(object).length == LENGTH_UNKNOWN &&
                       !object->freshness.is_explicit && !object->freshness.has_validator;
    return may_be_live ? MIN(until, now + policy->coalesce_timeout) : until;
}

static void update_board(struct fill *fill, struct board *board, const struct outcome *outcome,
                         int64_t now)
{
    struct flight *flight = &fill->flight;
    if (foretells(fill->errand, outcome))
        board_note_sharing(board, flight->key, errand_names_user(fill->errand), outcome->shared,
                           now);
    if (!fill->intake.object) {
        board_remove(flight);
        return;
    }
    flight->object = fill->intake.object;
    flight->variant = object_variant(fill->intake.object);
    flight->open_until = outcome->shared ? open_until(fill, now) : 0;
}

static void note_refusal(const struct fill *fill, enum refusal refusal)
{
    const struct errand *errand = fill->errand;
    if (refusal != REFUSAL_NONE)
        tally_add(&errand_counts(errand)->refusals[refusal], 1);
    if (refusal != REFUSAL_HEAD) /* which would hide the reason that a GET has had */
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
    const struct errand *errand = fill->errand;
    if (outcome->refusal == REFUSAL_NONE &&
        errand->lease->generation->number < errand->tenant->first_generation_stored)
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
    board_note_sharing(board, fill->flight.key, errand_names_user(fill->errand), false,
                       clock_cache());
    board_remove(&fill->flight);
    abandon(fill, false);
    board_unlock(board);
    if (fill->stale)
        intake_withdraw(fill->stale);
    body_stream(object->body);
    note_refusal(fill, fits ? REFUSAL_NO_ROOM : REFUSAL_TOO_LARGE);
}

/* A chunked 206 shows only at its end whether it is as long as it said. */
static bool has_its_length(const struct object *object)
{
    struct fields fields = object_fields(object);
    struct extent extent;
    return object->status != 206 || extent_read(&extent, &fields, object_progress(object).length);
}

void fill_end(struct fill *fill, bool whole)
{
    if (!fill->flight.listed)
        return;
    struct object *object = fill->intake.object;
    struct board *board = errand_lock_board(fill->errand);
    bool stored = object && whole && !fill->flight.invalidated && has_its_length(object);
    if (stored) {
        count_followers(fill);
        intake_commit(&fill->intake);
    } else if (object) {
        abandon(fill, whole);
    }
    board_remove(&fill->flight);
    board_unlock(board);
    if (stored && fill->errand->coding != CODING_IDENTITY)
        compressor_order(fill->errand, object);
}
