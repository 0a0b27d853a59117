#include "store/ram/partition.h"

#include <stdlib.h>

#include "base/hash.h"
#include "base/mutex.h"
#include "store/memory/slabs.h"

/* How much of a partition's excess one call evicts. The housekeeper sees to the rest. */
#define EXCESS_PER_CALL (16 * KIB)
#define MOVES_PER_CALL 128

/* From this size on, it pays to look at every site before starting to evict. */
#define LARGE_OBJECT (256 * KIB)

static enum ram_state resident_state_for(const struct site_cache *cache)
{
    return cache->quota.pooled ? RAM_POOL_RESIDENT : RAM_OWN_RESIDENT;
}

struct evict *partition_policy_of(const struct object *object)
{
    uint8_t ram_state = atomic_load_explicit(&object->ram_state, memory_order_acquire);
    if (ram_state == RAM_ABSENT)
        return NULL;
    bool pooled = ram_state == RAM_POOL_RESIDENT || ram_state == RAM_POOL_CANDIDATE;
    return pooled ? object->cache->store->pool.evict : object->cache->own.evict;
}

uint64_t partition_bytes(const struct partition *partition)
{
    return partition->charged + (partition->evict ? evict_footprint(partition->evict) : 0);
}

static uint32_t *removal_slot(const struct object *object)
{
    return &object->cache->store->recent_removals[object_hash(object) % RECENT_REMOVALS];
}

bool partition_was_removed(const struct object *object)
{
    return *removal_slot(object) == object_hash(object);
}

/* The shelf's list of objects. */

static bool resize_list(struct site_cache *cache, size_t capacity)
{
    struct object **objects = reallocarray(cache->objects, capacity, sizeof(struct object *));
    if (!objects)
        return false;
    cache->objects = objects;
    cache->object_capacity = capacity;
    return true;
}

static void list(struct object *object)
{
    struct site_cache *cache = object->cache;
    object->slot = (uint32_t)cache->object_count;
    cache->objects[cache->object_count++] = object;
}

/* The last takes its place, so a walk from the end misses nobody. */
static void unlist(struct object *object)
{
    struct site_cache *cache = object->cache;
    struct object *last = cache->objects[--cache->object_count];
    cache->objects[object->slot] = last;
    last->slot = object->slot;
    if (cache->object_count > 16 && cache->object_count < cache->object_capacity / 2)
        resize_list(cache, cache->object_count + cache->object_count / 4);
}

static void let_go(struct object *object)
{
    object->cache->unmigrated -= object->ram_state != resident_state_for(object->cache);
    object->ram_state = RAM_ABSENT;
    object_release(object);
}

/* For a resident that its policy has given up. */
static void drop(struct object *object)
{
    index_swap(object->cache->store->index, object, NULL);
    unlist(object);
    let_go(object);
}

void partition_remove(struct object *resident)
{
    *removal_slot(resident) = object_hash(resident);
    evict_remove(partition_policy_of(resident), &resident->usage);
    drop(resident);
}

/* Eviction. */

static struct object *owner_of(const struct evict_entry *entry)
{
    return CONTAINER_OF(entry, struct object, usage);
}

static void drop_victim(struct evict_entry *victim, void *context UNUSED)
{
    owner_of(victim)->cache->evictions++;
    owner_of(victim)->cache->store->round_victims++;
    drop(owner_of(victim));
}

static bool is_own(const struct evict_entry *resident, void *cache)
{
    return owner_of(resident)->cache == cache;
}

static struct evict_entry *draw_own(void *context)
{
    struct site_cache *cache = context;
    if (cache->object_count == 0)
        return NULL;
    uint64_t number = hash_extend(++cache->store->draws, SPAN(""));
    struct object *object = cache->objects[number % cache->object_count];
    return object->ram_state == RAM_POOL_RESIDENT ? &object->usage : NULL;
}

static uint64_t *chosen_bytes(struct site_cache *cache)
{
    if (cache->chosen_in != cache->store->round)
        cache->chosen_bytes = 0;
    cache->chosen_in = cache->store->round;
    return &cache->chosen_bytes;
}

static bool is_above_minimum(const struct evict_entry *resident, void *context UNUSED)
{
    struct site_cache *cache = owner_of(resident)->cache;
    if (!cache->quota.pooled) /* it is on its way to a static share */
        return false;
    return cache->quota.minimum == 0 ||
           cache->account.used >= cache->quota.minimum + *chosen_bytes(cache) + resident->size;
}

static bool is_own_or_above_minimum(const struct evict_entry *resident, void *cache)
{
    return is_own(resident, cache) || is_above_minimum(resident, NULL);
}

static void count_chosen(const struct evict_entry *victim, void *context UNUSED)
{
    *chosen_bytes(owner_of(victim)->cache) += victim->size;
}

static const struct evict_filter own_objects = {.allows = is_own, .draw = draw_own};
static const struct evict_filter spare_objects = {is_above_minimum, count_chosen, NULL};
static const struct evict_filter own_or_spare_objects = {is_own_or_above_minimum, count_chosen,
                                                         NULL};

static bool evict_for(struct site_cache *cache, const struct evict_filter *filter,
                      struct evict_entry *candidate, uint64_t bytes)
{
    cache->store->round++;
    cache->store->round_victims = 0;
    return evict_make_some_room(partition_of(cache)->evict, candidate, bytes, filter, drop_victim,
                                cache);
}

static bool evict_from_home(struct site_cache *cache, struct evict_entry *candidate,
                            uint64_t excess, uint64_t incoming)
{
    if (!cache->quota.pooled || !cache->store->pool_has_protected)
        return evict_for(cache, NULL, candidate, excess);
    /* Within its minimum a site takes back what it had lent, whatever that is worth. */
    if (cache->account.used + incoming <= cache->quota.minimum &&
        evict_for(cache, &spare_objects, NULL, excess))
        return true;
    return evict_for(cache, &own_or_spare_objects, candidate, excess);
}

static uint64_t goal(uint64_t used, uint64_t limit)
{
    return used > limit + EXCESS_PER_CALL ? used - EXCESS_PER_CALL : limit;
}

/* The loops are needed because a victim that is still being sent frees nothing yet, and because a
 * round evicts one batch at most. Unless `thorough`, a full batch ends each. */
static enum room make_room(struct site_cache *cache, struct object *candidate, uint64_t bytes,
                           bool thorough)
{
    struct partition *home = partition_of(cache);
    if (!cache->open || bytes > cache->quota.limit)
        return ROOM_REFUSED;
    struct evict_entry *entry =
        candidate && partition_policy_of(candidate) == home->evict ? &candidate->usage : NULL;
    enum room room = ROOM_MADE;

    bool capped = cache->quota.pooled && cache->quota.limit < home->limit;
    uint64_t limit = goal(cache->account.used, cache->quota.limit);
    for (uint64_t needed;
         capped && room == ROOM_MADE && (needed = cache->account.used + bytes) > limit;) {
        if (!evict_for(cache, &own_objects, entry, needed - limit))
            return ROOM_REFUSED;
        if (!thorough && cache->store->round_victims == EVICT_BATCH) {
            room = ROOM_PROMISED;
            bytes -= MIN(bytes, needed - limit); /* its own objects will make that much */
        }
    }
    limit = goal(partition_bytes(home), home->limit);
    for (uint64_t needed; (needed = partition_bytes(home) + bytes) > limit;) {
        if (!evict_from_home(cache, entry, needed - limit, bytes))
            return ROOM_REFUSED;
        if (!thorough && cache->store->round_victims == EVICT_BATCH)
            return ROOM_PROMISED;
    }
    return room;
}

bool partition_make_room(struct site_cache *cache, struct object *candidate, uint64_t bytes)
{
    return make_room(cache, candidate, bytes, true) == ROOM_MADE;
}

/* What the other sites of the pool hold within their minimums. */
static uint64_t guarded_from(const struct site_cache *cache)
{
    uint64_t bytes = 0;
    struct site_cache *other;
    LIST_FOREACH (other, &cache->store->caches, link) {
        if (other != cache && other->open)
            bytes += MIN(other->account.used, other->quota.minimum);
    }
    return bytes;
}

enum room partition_begin_room(struct site_cache *cache, struct object *candidate, uint64_t bytes)
{
    struct store *store = cache->store;
    if (bytes >= LARGE_OBJECT && cache->quota.pooled && store->pool_has_protected &&
        bytes + guarded_from(cache) > store->pool.limit)
        return ROOM_REFUSED;
    return make_room(cache, candidate, bytes, false);
}

/* Admission. */

bool partition_has_room(struct site_cache *cache, uint64_t bytes)
{
    struct partition *home = partition_of(cache);
    return cache->open && cache->account.used + bytes <= cache->quota.limit &&
           partition_bytes(home) + bytes <= home->limit;
}

void partition_add_candidate(struct object *object, double frequency)
{
    struct site_cache *cache = object->cache;
    if (!partition_of(cache)->evict)
        return;
    object->usage.size = MAX(object->usage.size, object_footprint(object));
    if (frequency > 0)
        evict_seed(partition_of(cache)->evict, &object->usage, frequency);
    else
        evict_miss(partition_of(cache)->evict, &object->usage);
    object->ram_state = cache->quota.pooled ? RAM_POOL_CANDIDATE : RAM_OWN_CANDIDATE;
}

void partition_reject(struct object *candidate)
{
    if (candidate->ram_state != RAM_ABSENT)
        evict_refuse(partition_policy_of(candidate), &candidate->usage);
    candidate->ram_state = RAM_ABSENT;
}

bool partition_remembers(const struct object *object)
{
    struct evict *evict = partition_of(object->cache)->evict;
    return evict && evict_remembers(evict, object->usage.key);
}

static void replace(struct object *existing, struct object *object)
{
    struct site_cache *cache = object->cache;
    evict_replace(partition_policy_of(existing), &existing->usage, &object->usage);
    object->ram_state = existing->ram_state;
    object->slot = existing->slot;
    cache->objects[object->slot] = object;
    cache->unmigrated += object->ram_state != resident_state_for(cache);
    index_swap(cache->store->index, existing, object);
    let_go(existing);
}

static void keep(struct object *object)
{
    object_retain(object)->charged = true;
    account_charge(&object->cache->account, object_footprint(object));
}

/* Evicts the least used variant of a key that has as many as it may. */
static void make_room_for_variant(const struct object *newcomer)
{
    struct object *variants[VARIANT_LIMIT];
    if (index_variants(newcomer->cache->store->index, newcomer, variants) < VARIANT_LIMIT)
        return;
    struct object *victim = NULL;
    double least = 0;
    for (size_t i = 0; i < VARIANT_LIMIT; i++) {
        double use = evict_recent_use(partition_policy_of(variants[i]), &variants[i]->usage);
        if (!victim || use <= least) {
            victim = variants[i];
            least = use;
        }
    }
    evict_remove(partition_policy_of(victim), &victim->usage);
    drop(victim);
}

static bool add(struct object *object)
{
    struct site_cache *cache = object->cache;
    struct evict *evict = partition_of(cache)->evict;
    make_room_for_variant(object);
    if (partition_policy_of(object) != evict) /* the shelf has moved since it was nominated */
        partition_add_candidate(object, 0);
    if (!evict || (cache->object_count == cache->object_capacity &&
                   !resize_list(cache, cache->object_count + cache->object_count / 4 + 4)))
        return false;
    if (!evict_insert(evict, &object->usage))
        return false;
    object->ram_state = resident_state_for(cache);
    if (!index_swap(cache->store->index, NULL, object)) {
        evict_remove(evict, &object->usage);
        return false;
    }
    list(object);
    return true;
}

/* The resident that `object` takes over from, or NULL. */
static struct object *clear_place(struct object *existing, struct object *replaced)
{
    if (!is_resident(replaced) || replaced == existing)
        return existing;
    if (existing)
        partition_remove(existing);
    return replaced;
}

void partition_insert(struct object *object, struct object *replaced)
{
    struct site_cache *cache = object->cache;
    struct object *existing = index_same_variant(cache->store->index, object);
    /* A slow fetch must not undo a later one. */
    bool outdated = existing && existing != replaced &&
                    object_version_is_later(object_version(existing), object_version(object));
    if (outdated || !cache->open) {
        object->ram_state = RAM_ABSENT;
        return;
    }
    existing = clear_place(existing, replaced);
    object->usage.size = object_footprint(object) + (object->body ? body_charge(object->body) : 0);
    if (existing) {
        replace(existing, object);
    } else if (!add(object)) {
        object->ram_state = RAM_ABSENT;
        return;
    }
    if (partition_was_removed(object))
        *removal_slot(object) = 0;
    keep(object);
    partition_make_room(cache, NULL, 0);
}

/* Compaction. */

static bool is_movable(const void *item, void *store)
{
    const struct object *object = item;
    return is_resident(object) && object->cache->store == store && object->references == 1;
}

static void move(void *item)
{
    struct object *object = item;
    struct object *copy = object_copy(object);
    if (!copy)
        return;
    copy->usage.size = object->usage.size;
    replace(object, copy);
    keep(copy);
    object_release(copy);
}

void ram_unlock(struct store *store)
{
    slabs_defragment(&(struct slab_mover){is_movable, move, store});
    mutex_unlock(&store->lock);
}

/* Changes of allotment. */

void partition_set_quota(struct site_cache *cache, struct site_quota quota)
{
    /* Without the memory for a policy, the shelf stores nothing. */
    if (!quota.pooled && !cache->own.evict)
        cache->own.evict = evict_create(cache->store->policy, random_number());
    if (quota.pooled != cache->quota.pooled) {
        cache->unmigrated = cache->object_count - cache->unmigrated;
        cache->migration_cursor = cache->object_count;
    }
    cache->quota = quota;
    cache->own.limit = quota.pooled ? 0 : quota.limit;
    account_move(&cache->account, &partition_of(cache)->charged);
    cache->open = cache->open && partition_of(cache)->evict;
}

static void bring_home(struct object *object)
{
    struct site_cache *cache = object->cache;
    struct evict *from = partition_policy_of(object);
    struct evict *to = partition_of(cache)->evict;
    double requests = evict_frequency(from, &object->usage);
    evict_remove(from, &object->usage);
    evict_seed(to, &object->usage, requests);
    if (!evict_insert(to, &object->usage)) {
        drop(object);
        return;
    }
    object->ram_state = resident_state_for(cache);
    cache->unmigrated--;
}

bool partition_migrate(struct site_cache *cache)
{
    if (!cache->open || cache->unmigrated == 0)
        return false;
    cache->migration_cursor = MIN(cache->migration_cursor, cache->object_count);
    for (int i = 0; i < MOVES_PER_CALL && cache->migration_cursor > 0; i++) {
        struct object *object = cache->objects[--cache->migration_cursor];
        if (object->ram_state != resident_state_for(cache))
            bring_home(object);
    }
    return true;
}

bool partition_shrink(struct site_cache *cache)
{
    if (cache->open) {
        uint64_t round = cache->store->round;
        return partition_make_room(cache, NULL, 0) && cache->store->round != round;
    }
    bool any = cache->object_count > 0;
    for (int i = 0; i < MOVES_PER_CALL && cache->object_count > 0; i++)
        partition_remove(cache->objects[cache->object_count - 1]);
    return any;
}
