#include "store/ram/site_cache.h"

#include "store/ram/hot_cache.h"
#include "store/ram/partition_eviction.h"

#define WALK_BATCH 128
#define PURGE_BACKLOG_LIMIT (256 * MIB)

struct site_cache *site_cache_retain(struct site_cache *cache)
{
    cache->references++;
    return cache;
}

/* The housekeeper destroys a site cache that has no references, once it is empty. */
void site_cache_release(struct site_cache *cache)
{
    if (!cache)
        return;
    unsigned before = cache->references--;
    ASSERT(before > 0);
}

uint64_t site_cache_hash_seed(const struct site_cache *cache)
{
    return cache->seed;
}

struct site_disk *site_cache_disk(const struct site_cache *cache)
{
    return cache->site_disk;
}

struct site_cache *site_cache_next(struct ram *ram, struct site_cache *cache)
{
    mutex_lock(&ram->lock);
    struct site_cache *next = cache ? LIST_NEXT(cache, link) : LIST_FIRST(&ram->caches);
    mutex_unlock(&ram->lock);
    return next;
}

/* Purges. */

bool site_cache_purge_backlog_full(const struct site_cache *cache)
{
    return cache->purge_list.bytes >= PURGE_BACKLOG_LIMIT;
}

struct purge_verdict object_check_purges(struct object *object)
{
    struct purge_list *purges = &object->cache->purge_list;
    int64_t fetch_stamp = object->fetch_stamp;
    if (fetch_stamp >= purges->latest)
        return (struct purge_verdict){.as_of = fetch_stamp};
    struct fields fields = object_fields(object);
    struct purge_verdict verdict =
        purge_list_check(purges, object_key(object), &fields, fetch_stamp);
    /* The floor is read last, because a purge may be retired during the check. */
    verdict.purged |= fetch_stamp < purges->floor;
    if (purge_verdict_is_clear(verdict))
        atomic_compare_exchange_strong(&object->fetch_stamp, &fetch_stamp, verdict.as_of);
    return verdict;
}

struct object *purge_verdict_apply(struct purge_verdict verdict, const struct object *object)
{
    struct object_parts parts = object_parts(object);
    freshness_expire(&parts.freshness, verdict.expired / 1000);
    /* This lasts until a 304 has the freshness worked out from the headers again. */
    parts.freshness.must_revalidate |= verdict.must_revalidate;
    parts.fetch_stamp = verdict.as_of;
    return verdict.purged ? NULL : object_compact(&parts, object);
}

/* Removes or expires a stored object if a purge covers it. Returns true if none does. */
static bool survives_purges(struct object *object)
{
    struct purge_verdict verdict = object_check_purges(object);
    if (purge_verdict_is_clear(verdict))
        return true;
    struct object *expired = purge_verdict_apply(verdict, object);
    ram_lock(object->cache);
    if (ram_contains(object) && expired)
        partition_insert(expired, object);
    if (ram_contains(object))
        partition_remove(object);
    ram_unlock(object->cache);
    object_release(expired);
    return false;
}

/* Finding objects. */

struct object *site_cache_find(struct site_cache *cache, struct key key,
                               struct vary_matcher *matcher, bool *known)
{
    for (;;) {
        struct object *object = hot_cache_find(cache->ram->index, cache, key, matcher, known);
        if (!object || survives_purges(object))
            return object;
        object_release(object);
    }
}

struct object *site_cache_find_by_hash(struct site_cache *cache, uint32_t hash,
                                       bool (*suits)(const struct object *object,
                                                     const void *context),
                                       const void *context)
{
    for (;;) {
        struct object *object = index_find_by_hash(cache->ram->index, cache, hash, suits, context);
        if (!object || survives_purges(object))
            return object;
        object_release(object);
    }
}

bool site_cache_walk(struct site_cache *cache, size_t *cursor,
                     bool (*visit)(void *context, struct object *object), void *context)
{
    struct object *batch[WALK_BATCH];
    size_t count = 0;
    ram_lock(cache);
    for (*cursor = MIN(*cursor, cache->object_count); *cursor > 0 && count < WALK_BATCH; count++)
        batch[count] = object_retain(cache->objects[--*cursor]);
    ram_unlock(cache);

    bool wanted = true;
    bool changed = false;
    for (size_t i = 0; i < count; i++)
        changed |= !survives_purges(batch[i]);
    /* A soft purge puts a copy in the object's place, so the batch is walked again. */
    if (changed && visit)
        *cursor += count;
    for (size_t i = 0; i < count; i++) {
        wanted = wanted && (!visit || changed || visit(context, batch[i]));
        object_release(batch[i]);
    }
    return wanted && *cursor > 0;
}

void site_cache_for_each(struct site_cache *cache,
                         bool (*visit)(void *context, struct object *object), void *context)
{
    for (size_t cursor = SIZE_MAX; site_cache_walk(cache, &cursor, visit, context);)
        continue;
}

/* An object's standing in RAM. */

void ram_count_hit(struct object *object)
{
    struct evict *evict = partition_policy_of(object);
    if (evict && !hot_cache_count_hit(object))
        evict_hit(evict, &object->usage);
}

double ram_frequency(struct object *object)
{
    ram_lock(object->cache);
    struct evict *evict = partition_policy_of(object);
    double requests = evict ? evict_frequency(evict, &object->usage) : 0;
    ram_unlock(object->cache);
    return requests;
}

enum miss_kind ram_miss_kind(const struct object *fill)
{
    ram_lock(fill->cache);
    enum miss_kind kind = partition_miss_kind(fill);
    ram_unlock(fill->cache);
    return kind;
}

bool ram_body_is_charged(const struct object *object)
{
    return body_is_charged_to(object->body, &object->cache->account);
}
