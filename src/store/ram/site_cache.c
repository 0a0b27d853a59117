/* Finding, filling and purging one site's objects. */
#include "base/mutex.h"
#include "store/disk/pending_write.h"
#include "store/housekeeper.h"
#include "store/ram/hot_cache.h"
#include "store/ram/partition.h"

#define WALK_BATCH 128
#define MOST_PURGE_BYTES (256 * MIB)

static void lock(const struct site_cache *cache)
{
    mutex_lock(&cache->store->lock);
}

static void unlock(const struct site_cache *cache)
{
    ram_unlock(cache->store);
}

bool site_cache_purge(struct site_cache *cache, const struct purge *purge)
{
    cache->purges += purge->kind != PURGE_REVALIDATE;
    return housekeeper_enter_purge(cache->store->housekeeper, cache, purge);
}

bool site_cache_purge_backlog_full(const struct site_cache *cache)
{
    return cache->purge_list.bytes >= MOST_PURGE_BYTES;
}

struct purge_verdict object_check_purges(struct object *object)
{
    struct purge_list *purge_list = &object->cache->purge_list;
    int64_t fetch_stamp = object->fetch_stamp;
    if (fetch_stamp >= purge_list->latest)
        return (struct purge_verdict){.as_of = fetch_stamp};
    struct fields fields = object_fields(object);
    struct purge_verdict verdict =
        purge_list_check(purge_list, object_key(object), &fields, fetch_stamp);
    verdict.purged |=
        fetch_stamp < purge_list->floor; /* read last: a record may retire meanwhile */
    if (purge_verdict_is_clear(verdict))
        atomic_compare_exchange_strong(&object->fetch_stamp, &fetch_stamp, verdict.as_of);
    return verdict;
}

struct object *purge_verdict_apply(struct purge_verdict verdict, const struct object *object)
{
    struct object_parts parts = object_parts(object);
    freshness_expire(&parts.freshness, verdict.expired / 1000);
    parts.freshness.must_revalidate |=
        verdict.must_revalidate; /* until a renewal reads it afresh */
    parts.fetch_stamp = verdict.as_of;
    return verdict.purged ? NULL : object_compact(&parts, object);
}

/* Carries out any purge that applies to a stored object. Returns whether none did. */
static bool escapes_purges(struct object *object)
{
    struct purge_verdict verdict = object_check_purges(object);
    if (purge_verdict_is_clear(verdict))
        return true;
    struct object *expired = purge_verdict_apply(verdict, object);
    lock(object->cache);
    if (is_resident(object) && expired)
        partition_insert(expired, object);
    if (is_resident(object))
        partition_remove(object);
    unlock(object->cache);
    object_release(expired);
    return false;
}

struct object *site_cache_find(struct site_cache *cache, struct key key,
                               struct vary_matcher *matcher, bool *known)
{
    for (;;) {
        struct object *object = hot_cache_find(cache->store->index, cache, key, matcher, known);
        if (!object || escapes_purges(object))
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
        struct object *object = index_pick(cache->store->index, cache, hash, suits, context);
        if (!object || escapes_purges(object))
            return object;
        object_release(object);
    }
}

bool site_cache_walk(struct site_cache *cache, size_t *cursor,
                     bool (*visit)(void *context, struct object *object), void *context)
{
    struct object *batch[WALK_BATCH];
    size_t count = 0;
    lock(cache);
    for (*cursor = MIN(*cursor, cache->object_count); *cursor > 0 && count < WALK_BATCH; count++)
        batch[count] = object_retain(cache->objects[--*cursor]);
    unlock(cache);

    bool wanted = true;
    bool changed = false;
    for (size_t i = 0; i < count; i++)
        changed |= !escapes_purges(batch[i]);
    /* A soft purge puts a copy in the object's place, so such a batch is taken again. */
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

void site_cache_invalidate(struct site_cache *cache, struct key key)
{
    lock(cache);
    for (struct object *variant; (variant = index_any(cache->store->index, cache, key));)
        partition_remove(variant);
    unlock(cache);
    if (cache->site_disk && site_disk_invalidate(cache->site_disk, key.text)) {
        struct purge purge = purge_of_key(key.text);
        housekeeper_enter_purge(cache->store->housekeeper, cache, &purge);
    }
}

void ram_count_hit(struct object *object)
{
    struct evict *evict = partition_policy_of(object);
    if (evict && !hot_cache_count_hit(object))
        evict_hit(evict, &object->usage);
}

double ram_frequency(struct object *object)
{
    lock(object->cache);
    struct evict *evict = partition_policy_of(object);
    double requests = evict ? evict_frequency(evict, &object->usage) : 0;
    unlock(object->cache);
    return requests;
}

enum miss_kind ram_miss_kind(const struct object *fill)
{
    lock(fill->cache);
    enum miss_kind kind = partition_was_removed(fill) ? MISS_CONSISTENCY
                          : partition_remembers(fill) ? MISS_CAPACITY
                                                      : MISS_COLD;
    unlock(fill->cache);
    return kind;
}

static enum room find_room(struct object *fill, struct object *replaced, uint64_t bytes, bool first)
{
    struct object *candidate = is_resident(replaced) ? replaced : fill;
    if (first)
        return partition_begin_room(fill->cache, candidate, bytes);
    bool promised = object_progress(fill).length != LENGTH_UNKNOWN;
    return partition_make_room(fill->cache, promised ? NULL : candidate, bytes) ? ROOM_MADE
                                                                                : ROOM_REFUSED;
}

static bool reserve(struct object *fill, struct object *replaced, uint64_t length, double frequency)
{
    struct site_cache *cache = fill->cache;
    size_t charge = body_charge(fill->body);
    size_t needed = object_footprint(fill) + body_footprint(fill->body, length);
    if (needed <= charge)
        return true;

    lock(cache);
    fill->usage.size = MAX(fill->usage.size, object_footprint(fill) + length);
    bool first = fill->ram_state == RAM_ABSENT;
    if (first)
        partition_add_candidate(fill, frequency);
    bool fits = needed <= cache->quota.limit;
    enum room room = fits ? find_room(fill, replaced, needed - charge, first) : ROOM_REFUSED;
    if (room == ROOM_MADE)
        body_set_charge(fill->body, &cache->account, needed);
    unlock(cache);
    return room != ROOM_REFUSED;
}

bool ram_reserve(struct object *fill, struct object *replaced, uint64_t length)
{
    return reserve(fill, replaced, length, 0);
}

bool ram_reserve_migrated(struct object *fill, uint64_t length, double frequency)
{
    return reserve(fill, NULL, length, frequency);
}

/* Judged under the lock, so that no sweep can pass between the verdict and the insertion. */
static void insert_unless_purged(struct object *object, struct object *replaced)
{
    if (object_is_purged(object))
        partition_reject(object);
    else
        partition_insert(object, replaced);
}

void ram_commit(struct object *fill, struct object *replaced)
{
    struct site_cache *cache = fill->cache;
    struct object *settled = object_copy(fill);
    if (!settled) {
        ram_abandon(fill);
        return;
    }
    lock(cache);
    body_set_charge(fill->body, &cache->account, settled->body ? body_footprint(fill->body, 0) : 0);
    settled->usage = fill->usage;
    settled->ram_state = fill->ram_state;
    fill->ram_state = RAM_ABSENT;
    insert_unless_purged(settled, replaced);
    unlock(cache);
    object_release(settled);
}

void ram_abandon(struct object *fill)
{
    lock(fill->cache);
    partition_reject(fill);
    unlock(fill->cache);
}

void ram_freshen(struct object *freshened, struct object *replaced)
{
    lock(freshened->cache);
    insert_unless_purged(freshened, replaced);
    unlock(freshened->cache);
}

void ram_remove(struct object *object)
{
    lock(object->cache);
    if (is_resident(object))
        partition_remove(object);
    unlock(object->cache);
}

/* With the lock held. */
static struct object *same_variant(const struct object *object)
{
    return index_same_variant(object->cache->store->index, object);
}

void ram_remove_superseded(const struct object *object, struct object *replaced)
{
    lock(object->cache);
    if (is_resident(replaced))
        partition_remove(replaced);
    struct object *existing = same_variant(object);
    if (existing && existing->fetch_stamp <= object->fetch_stamp)
        partition_remove(existing);
    unlock(object->cache);
}

bool ram_contains(const struct object *object)
{
    return is_resident(object);
}

bool ram_body_is_charged(const struct object *object)
{
    return body_is_charged_to(object->body, &object->cache->account);
}

bool ram_begin_promotion(struct object *object, uint64_t length, double frequency)
{
    struct site_cache *cache = object->cache;
    size_t body_size = object->body ? body_footprint(object->body, length) : 0;
    size_t needed = object_footprint(object) + body_size;
    lock(cache);
    enum room room = ROOM_REFUSED;
    if (!same_variant(object) && (frequency == 0 || partition_has_room(cache, needed))) {
        object->usage.size = needed;
        partition_add_candidate(object, frequency);
        room = partition_begin_room(cache, object, needed);
    }
    if (room == ROOM_PROMISED && object_progress(object).state == BODY_WHOLE)
        room = partition_make_room(cache, NULL, needed) ? ROOM_MADE : ROOM_REFUSED;
    if (room == ROOM_REFUSED)
        partition_reject(object);
    else if (room == ROOM_MADE && object->body)
        body_set_charge(object->body, &cache->account, body_size);
    unlock(cache);
    return room != ROOM_REFUSED;
}

void ram_commit_promotion(struct object *object)
{
    lock(object->cache);
    if (object->body)
        body_set_charge(object->body, &object->cache->account, body_footprint(object->body, 0));
    if (same_variant(object))
        partition_reject(object);
    else
        insert_unless_purged(object, NULL);
    unlock(object->cache);
}

bool ram_has_room(struct site_cache *cache, uint64_t bytes)
{
    lock(cache);
    bool has_room = partition_has_room(cache, bytes);
    unlock(cache);
    return has_room;
}

void store_write_back(struct object *object, double frequency)
{
    struct site_cache *cache = object->cache;
    struct disk_entry *entry =
        pending_write_open(cache->site_disk, object, object_progress(object).arrived, frequency);
    if (!entry)
        return;
    /* Under the lock: whatever removes it from RAM looks at the disk afterwards. */
    lock(cache);
    if (is_resident(object))
        pending_write_commit(entry, object);
    else
        pending_write_abandon(entry, true);
    unlock(cache);
}
