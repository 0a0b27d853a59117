#include "store/ram/hot_cache.h"

#include <stdlib.h>

#include "base/aligned.h"
#include "base/clock.h"
#include "rules/variant_choice.h"
#include "store/ram/partition.h"

#define HOLD_COUNT 128
#define HOLD_TIME 10

/* An object is held once it has had this many requests within HOLD_TIME. Its hits are then passed
 * on this many at a time. */
#define STREAK 32

struct hot_entry {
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

struct hot_cache {
    struct task begin;
    struct timer expiry;
    struct hot_entry slots[HOLD_COUNT];
};

static _Thread_local struct hot_cache *own;

static void pass_hits_on(struct hot_entry *entry)
{
    struct evict *evict = partition_policy_of(entry->object);
    if (evict && entry->hits > 0)
        evict_hits(evict, &entry->object->usage, entry->hits);
    entry->hits = 0;
}

static void let_go(struct hot_entry *entry)
{
    struct object *object = entry->object;
    if (!object)
        return;
    struct site_cache *cache = object->cache;
    pass_hits_on(entry);
    object->references -= entry->spare;
    *entry = (struct hot_entry){.streak_began = clock_steady()};
    object_release(object);
    site_cache_release(cache);
}

static void let_all_go(struct timer *timer)
{
    struct hot_cache *hot_cache = CONTAINER_OF(timer, struct hot_cache, expiry);
    for (size_t i = 0; i < HOLD_COUNT; i++)
        let_go(&hot_cache->slots[i]);
}

static void begin(struct task *task)
{
    own = CONTAINER_OF(task, struct hot_cache, begin);
}

struct hot_cache *hot_cache_create(struct loop *loop)
{
    struct hot_cache *hot_cache = alloc_cache_aligned(sizeof *hot_cache);
    if (!hot_cache)
        return NULL;
    timer_init(&hot_cache->expiry, loop, let_all_go);
    task_init(&hot_cache->begin, loop, begin);
    task_post(&hot_cache->begin);
    return hot_cache;
}

void hot_cache_destroy(struct hot_cache *hot_cache)
{
    if (!hot_cache)
        return;
    let_all_go(&hot_cache->expiry);
    timer_destroy(&hot_cache->expiry);
    task_cancel(&hot_cache->begin);
    if (own == hot_cache)
        own = NULL;
    free(hot_cache);
}

/* Counts a request by Boyer and Moore's vote, so that other keys in the slot do not end a streak.
 */
static bool completes_streak(struct hot_entry *entry, uint32_t hash)
{
    if (entry->lead == 0)
        entry->hash = hash;
    if (entry->hash != hash) {
        entry->lead--;
        return false;
    }
    if (++entry->lead < STREAK)
        return false;
    int64_t began = entry->streak_began;
    entry->lead = 0;
    entry->streak_began = clock_steady();
    return entry->streak_began - began <= HOLD_TIME;
}

static void take(struct hot_entry *entry, struct object *object, uint32_t version,
                 const struct vary_matcher *matcher)
{
    site_cache_retain(object->cache);
    entry->object = object_retain(object);
    entry->version = version;
    entry->codings = matcher->codings;
    if (!timer_is_set(&own->expiry))
        timer_set(&own->expiry, HOLD_TIME);
}

/* A request that accepts other codings may have a better variant. */
static bool serves(const struct hot_entry *entry, struct vary_matcher *matcher)
{
    const struct object *object = entry->object;
    if (object->variant_length == 0 && !object->is_coded)
        return vary_matcher_is_exact(matcher, SPAN(""));
    return variant_choice_offer(&(struct variant_choice){0}, matcher, object_variant(object),
                                object_head(object), object->is_coded) &&
           accepted_codings_equal(&entry->codings, &matcher->codings);
}

static struct object *lend(struct hot_entry *entry)
{
    if (entry->spare == 0)
        return object_retain(entry->object);
    entry->spare--;
    return entry->object;
}

struct object *hot_cache_find(struct index *index, struct site_cache *cache, struct key key,
                              struct vary_matcher *matcher, bool *known)
{
    if (!own)
        return index_find(index, cache, key, matcher, known);
    uint32_t hash = (uint32_t)key.hash;
    struct hot_entry *entry = &own->slots[hash % HOLD_COUNT];

    if (entry->object && object_has_key(entry->object, cache, key)) {
        if (entry->version != index_version(index, hash))
            let_go(entry);
        else if ((*known = serves(entry, matcher)))
            return lend(entry);
    }
    bool is_hot = !entry->object && completes_streak(entry, hash);
    uint32_t version = is_hot ? index_version(index, hash) : 0; /* first, to miss no change */
    struct object *found = index_find(index, cache, key, matcher, known);
    if (found && is_hot && !index_is_shadowed(index, found))
        take(entry, found, version, matcher);
    return found;
}

static struct hot_entry *hold_on(const struct object *object)
{
    struct hot_entry *entry = own ? &own->slots[object_hash(object) % HOLD_COUNT] : NULL;
    return entry && entry->object == object ? entry : NULL;
}

bool hot_cache_count_hit(const struct object *object)
{
    struct hot_entry *entry = hold_on(object);
    if (entry && ++entry->hits == STREAK)
        pass_hits_on(entry);
    return entry != NULL;
}

bool hot_cache_recycle_reference(const struct object *object)
{
    struct hot_entry *entry = hold_on(object);
    if (entry)
        entry->spare++;
    return entry != NULL;
}
