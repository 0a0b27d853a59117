#include "store/ram/ram.h"

#include "store/ram/partition_eviction.h"

void ram_lock(const struct site_cache *cache)
{
    mutex_lock(&cache->ram->lock);
}

void ram_unlock(const struct site_cache *cache)
{
    partition_defragment(cache->ram);
    mutex_unlock(&cache->ram->lock);
}

bool ram_has_room(struct site_cache *cache, uint64_t bytes)
{
    ram_lock(cache);
    bool has_room = partition_has_room(cache, bytes);
    ram_unlock(cache);
    return has_room;
}

/* Fills. */

/* A fill that replaces a resident is worth what that resident is. One of known length was admitted
 * for all of it by the first call, and is not compared with its later victims. */
static enum room find_room(struct object *fill, struct object *replaced, uint64_t bytes, bool first)
{
    struct object *candidate = ram_contains(replaced) ? replaced : fill;
    if (first)
        return partition_begin_room(fill->cache, candidate, bytes);
    bool promised = object_progress(fill).length != LENGTH_UNKNOWN;
    return partition_make_room(fill->cache, promised ? NULL : candidate, bytes) ? ROOM_MADE
                                                                                : ROOM_REFUSED;
}

bool ram_reserve(struct object *fill, struct object *replaced, uint64_t length, double frequency)
{
    struct site_cache *cache = fill->cache;
    size_t charge = body_charge(fill->body);
    size_t needed = object_footprint(fill) + body_footprint(fill->body, length);
    if (needed <= charge)
        return true;

    ram_lock(cache);
    fill->usage.size = MAX(fill->usage.size, object_footprint(fill) + length);
    bool first = fill->ram_state == RAM_ABSENT;
    if (first)
        partition_add_candidate(fill, frequency);
    bool fits = needed <= cache->quota.limit;
    enum room room = fits ? find_room(fill, replaced, needed - charge, first) : ROOM_REFUSED;
    if (room == ROOM_MADE)
        body_set_charge(fill->body, &cache->account, needed);
    ram_unlock(cache);
    return room != ROOM_REFUSED;
}

/* The check is under the RAM lock, so that no sweep can pass between it and the insertion. */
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
    struct object *compact = object_copy(fill);
    if (!compact) {
        ram_abandon(fill);
        return;
    }
    ram_lock(cache);
    body_set_charge(fill->body, &cache->account, compact->body ? body_footprint(fill->body, 0) : 0);
    compact->usage = fill->usage;
    compact->ram_state = fill->ram_state;
    fill->ram_state = RAM_ABSENT;
    insert_unless_purged(compact, replaced);
    ram_unlock(cache);
    object_release(compact);
}

void ram_abandon(struct object *fill)
{
    ram_lock(fill->cache);
    partition_reject(fill);
    ram_unlock(fill->cache);
}

/* Promotions. */

static struct object *same_variant(const struct object *object)
{
    ASSERT_LOCKED(&object->cache->ram->lock);
    return index_same_variant(object->cache->ram->index, object);
}

bool ram_begin_promotion(struct object *object, uint64_t length, double frequency)
{
    struct site_cache *cache = object->cache;
    size_t body_size = object->body ? body_footprint(object->body, length) : 0;
    size_t needed = object_footprint(object) + body_size;
    ram_lock(cache);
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
    ram_unlock(cache);
    return room != ROOM_REFUSED;
}

void ram_commit_promotion(struct object *object)
{
    ram_lock(object->cache);
    if (object->body)
        body_set_charge(object->body, &object->cache->account, body_footprint(object->body, 0));
    if (same_variant(object))
        partition_reject(object);
    else
        insert_unless_purged(object, NULL);
    ram_unlock(object->cache);
}

/* Replacing and removing. */

void ram_freshen(struct object *freshened, struct object *replaced)
{
    ram_lock(freshened->cache);
    insert_unless_purged(freshened, replaced);
    ram_unlock(freshened->cache);
}

void ram_remove(struct object *object)
{
    ram_lock(object->cache);
    if (ram_contains(object))
        partition_remove(object);
    ram_unlock(object->cache);
}

void ram_remove_key(struct site_cache *cache, struct key key)
{
    ram_lock(cache);
    struct object *variants[VARIANT_LIMIT];
    while (index_variants(cache->ram->index, cache, key, variants) > 0)
        partition_remove(variants[0]);
    ram_unlock(cache);
}

void ram_remove_superseded(const struct object *object, struct object *replaced)
{
    ram_lock(object->cache);
    if (ram_contains(replaced))
        partition_remove(replaced);
    struct object *existing = same_variant(object);
    if (existing && existing->fetch_stamp <= object->fetch_stamp)
        partition_remove(existing);
    ram_unlock(object->cache);
}
