#include "store/holds.h"

#include <stdlib.h>

#include "base/apart.h"
#include "base/clock.h"
#include "rules/choice.h"
#include "store/ram.h"

#define HOLD_COUNT 128
#define HOLD_TIME 10

/* An object is held once it has had this many requests within HOLD_TIME. Its hits are then passed
 * on this many at a time. */
#define STREAK 32

struct hold {
    struct object *object; /* retained, with its shelf; or NULL */
    uint32_t version;      /* of its shard */
    uint32_t spare;        /* further references to it, which readers have returned */
    uint32_t hits;
    struct accepted_codings codings; /* of the request that it was the best variant for */

    /* Meanwhile, the key that has been asked for most, and by how much. */
    uint32_t hash;
    uint32_t lead;
    int64_t streak_began;
};

struct holds {
    struct task begin;
    struct timer expiry;
    struct hold slots[HOLD_COUNT];
};

static _Thread_local struct holds *own;

static void pass_hits_on(struct hold *hold)
{
    struct evict *evict = ram_policy_of(hold->object);
    if (evict && hold->hits > 0)
        evict_hits(evict, &hold->object->usage, hold->hits);
    hold->hits = 0;
}

static void let_go(struct hold *hold)
{
    struct object *object = hold->object;
    if (!object)
        return;
    struct shelf *shelf = object->shelf;
    pass_hits_on(hold);
    object->references -= hold->spare;
    *hold = (struct hold){.streak_began = clock_steady()};
    object_release(object);
    shelf_release(shelf);
}

static void let_all_go(struct timer *timer)
{
    struct holds *holds = CONTAINER_OF(timer, struct holds, expiry);
    for (size_t i = 0; i < HOLD_COUNT; i++)
        let_go(&holds->slots[i]);
}

static void begin(struct task *task)
{
    own = CONTAINER_OF(task, struct holds, begin);
}

struct holds *holds_create(struct loop *loop)
{
    struct holds *holds = allocate_apart(sizeof *holds);
    if (!holds)
        return NULL;
    timer_init(&holds->expiry, loop, let_all_go);
    task_init(&holds->begin, loop, begin);
    task_post(&holds->begin);
    return holds;
}

void holds_destroy(struct holds *holds)
{
    if (!holds)
        return;
    let_all_go(&holds->expiry);
    timer_destroy(&holds->expiry);
    task_cancel(&holds->begin);
    if (own == holds)
        own = NULL;
    free(holds);
}

/* Counts a request by Boyer and Moore's vote, so that other keys in the slot do not end a streak.
 */
static bool completes_streak(struct hold *hold, uint32_t hash)
{
    if (hold->lead == 0)
        hold->hash = hash;
    if (hold->hash != hash) {
        hold->lead--;
        return false;
    }
    if (++hold->lead < STREAK)
        return false;
    int64_t began = hold->streak_began;
    hold->lead = 0;
    hold->streak_began = clock_steady();
    return hold->streak_began - began <= HOLD_TIME;
}

static void take(struct hold *hold, struct object *object, uint32_t version,
                 const struct selector *selector)
{
    shelf_retain(object->shelf);
    hold->object = object_retain(object);
    hold->version = version;
    hold->codings = selector->codings;
    if (!timer_is_set(&own->expiry))
        timer_set(&own->expiry, HOLD_TIME);
}

/* A request that accepts other codings may have a better variant. */
static bool serves(const struct hold *hold, struct selector *selector)
{
    const struct object *object = hold->object;
    if (object->variant_length == 0 && !object->is_coded)
        return selector_matches(selector, SPAN(""));
    return choice_offer(&(struct choice){0}, selector, object_variant(object), object_head(object),
                        object->is_coded) &&
           accepted_codings_equal(&hold->codings, &selector->codings);
}

static struct object *lend(struct hold *hold)
{
    if (hold->spare == 0)
        return object_retain(hold->object);
    hold->spare--;
    return hold->object;
}

struct object *holds_find(struct index *index, struct shelf *shelf, struct key key,
                          struct selector *selector, bool *known)
{
    if (!own)
        return index_find(index, shelf, key, selector, known);
    uint32_t hash = (uint32_t)key.hash;
    struct hold *hold = &own->slots[hash % HOLD_COUNT];

    if (hold->object && object_has_key(hold->object, shelf, key)) {
        if (hold->version != index_version(index, hash))
            let_go(hold);
        else if ((*known = serves(hold, selector)))
            return lend(hold);
    }
    bool is_hot = !hold->object && completes_streak(hold, hash);
    uint32_t version = is_hot ? index_version(index, hash) : 0; /* first, to miss no change */
    struct object *found = index_find(index, shelf, key, selector, known);
    if (found && is_hot && !index_is_shadowed(index, found))
        take(hold, found, version, selector);
    return found;
}

static struct hold *hold_on(const struct object *object)
{
    struct hold *hold = own ? &own->slots[object_hash(object) % HOLD_COUNT] : NULL;
    return hold && hold->object == object ? hold : NULL;
}

bool holds_count_hit(const struct object *object)
{
    struct hold *hold = hold_on(object);
    if (hold && ++hold->hits == STREAK)
        pass_hits_on(hold);
    return hold != NULL;
}

bool holds_take_reference(const struct object *object)
{
    struct hold *hold = hold_on(object);
    if (hold)
        hold->spare++;
    return hold != NULL;
}
