#include "store/ram/hot_cache.h"

#include <stdlib.h>

#include "base/aligned.h"
#include "base/clock.h"
#include "rules/variant_choice.h"
#include "store/ram/partition_eviction.h"

#define SLOT_COUNT 128
#define ENTRY_LIFETIME 10

/* An object is hot once it has had this many requests within ENTRY_LIFETIME. Its hits then go to
 * the replacement policy this many at a time. */
#define STREAK 32

struct hot_entry {
    struct object *object; /* retained, as is its site cache; or NULL */
    uint32_t version;      /* of its index shard, when the entry was filled */
    uint32_t spare;        /* further references to it, which readers have returned */
    uint32_t hits;
    struct accepted_codings codings; /* of the request that it was the best variant for */

    /* While there is no object: the key that has been asked for most, and by what margin. */
    uint32_t hash;
    uint32_t votes;
    int64_t streak_began;
};

struct hot_cache {
    struct task install;
    struct timer expiry;
    struct hot_entry slots[SLOT_COUNT];
};

static _Thread_local struct hot_cache *thread_cache;

static void flush_hits(struct hot_entry *entry)
{
    struct evict *evict = partition_policy_of(entry->object);
    if (evict && entry->hits > 0)
        evict_hits(evict, &entry->object->usage, entry->hits);
    entry->hits = 0;
}

static void clear_entry(struct hot_entry *entry)
{
    struct object *object = entry->object;
    if (!object)
        return;
    struct site_cache *cache = object->cache;
    flush_hits(entry);
    DEBUG_ASSERT(object->references > entry->spare);
    object->references -= entry->spare;
    *entry = (struct hot_entry){.streak_began = clock_steady()};
    object_release(object);
    site_cache_release(cache);
}

static void clear_all(struct timer *timer)
{
    struct hot_cache *hot_cache = CONTAINER_OF(timer, struct hot_cache, expiry);
    for (size_t i = 0; i < SLOT_COUNT; i++)
        clear_entry(&hot_cache->slots[i]);
}

static void install(struct task *task)
{
    thread_cache = CONTAINER_OF(task, struct hot_cache, install);
}

struct hot_cache *hot_cache_create(struct loop *loop)
{
    struct hot_cache *hot_cache = alloc_cache_aligned(sizeof *hot_cache);
    if (!hot_cache)
        return NULL;
    timer_init(&hot_cache->expiry, loop, clear_all);
    task_init(&hot_cache->install, loop, install);
    task_post(&hot_cache->install);
    return hot_cache;
}

void hot_cache_destroy(struct hot_cache *hot_cache)
{
    if (!hot_cache)
        return;
    clear_all(&hot_cache->expiry);
    timer_destroy(&hot_cache->expiry);
    task_cancel(&hot_cache->install);
    if (thread_cache == hot_cache)
        thread_cache = NULL;
    free(hot_cache);
}

/* Counts a request, and returns whether its key has become hot. This is Boyer and Moore's majority
 * vote, so that other keys which share the slot do not end a streak. */
static bool completes_streak(struct hot_entry *entry, uint32_t hash)
{
    if (entry->votes == 0)
        entry->hash = hash;
    if (entry->hash != hash) {
        entry->votes--;
        return false;
    }
    if (++entry->votes < STREAK)
        return false;
    int64_t began = entry->streak_began;
    entry->votes = 0;
    entry->streak_began = clock_steady();
    return entry->streak_began - began <= ENTRY_LIFETIME;
}

static void fill_entry(struct hot_entry *entry, struct object *object, uint32_t version,
                       const struct vary_matcher *matcher)
{
    site_cache_retain(object->cache);
    entry->object = object_retain(object);
    entry->version = version;
    entry->codings = matcher->codings;
    if (!timer_is_set(&thread_cache->expiry))
        timer_set(&thread_cache->expiry, ENTRY_LIFETIME);
}

/* A request that accepts other codings may have a better variant. */
static bool entry_suits(const struct hot_entry *entry, struct vary_matcher *matcher)
{
    const struct object *object = entry->object;
    if (object->variant_length == 0 && !object->is_coded)
        return vary_matcher_is_exact(matcher, SPAN(""));
    return variant_choice_offer(&(struct variant_choice){0}, matcher, object_variant(object),
                                object_head(object), object->is_coded) &&
           accepted_codings_equal(&entry->codings, &matcher->codings);
}

static struct object *take_reference(struct hot_entry *entry)
{
    if (entry->spare == 0)
        return object_retain(entry->object);
    entry->spare--;
    return entry->object;
}

struct object *hot_cache_find(struct index *index, struct site_cache *cache, struct key key,
                              struct vary_matcher *matcher, bool *known)
{
    if (!thread_cache)
        return index_find(index, cache, key, matcher, known);
    uint32_t hash = (uint32_t)key.hash;
    struct hot_entry *entry = &thread_cache->slots[hash % SLOT_COUNT];

    if (entry->object && object_has_key(entry->object, cache, key)) {
        if (entry->version != index_version(index, hash))
            clear_entry(entry);
        else if ((*known = entry_suits(entry, matcher)))
            return take_reference(entry);
    }
    bool is_hot = !entry->object && completes_streak(entry, hash);
    /* The version is read before the look-up, so that no change can slip between them. */
    uint32_t version = is_hot ? index_version(index, hash) : 0;
    struct object *found = index_find(index, cache, key, matcher, known);
    if (found && is_hot && !index_is_shadowed(index, found))
        fill_entry(entry, found, version, matcher);
    return found;
}

static struct hot_entry *entry_for(const struct object *object)
{
    struct hot_entry *entry =
        thread_cache ? &thread_cache->slots[object_hash(object) % SLOT_COUNT] : NULL;
    return entry && entry->object == object ? entry : NULL;
}

bool hot_cache_count_hit(const struct object *object)
{
    struct hot_entry *entry = entry_for(object);
    if (entry && ++entry->hits == STREAK)
        flush_hits(entry);
    return entry != NULL;
}

bool hot_cache_recycle_reference(const struct object *object)
{
    struct hot_entry *entry = entry_for(object);
    if (entry)
        entry->spare++;
    return entry != NULL;
}
