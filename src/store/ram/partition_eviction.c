#include "store/ram/partition_eviction.h"

#include <stdlib.h>

#include "base/hash.h"
#include "store/memory/slabs.h"

/* After a quota has shrunk, one call evicts this much of the excess, so that no worker is held up.
 * The housekeeper evicts the rest. */
#define EXCESS_PER_CALL (16 * KIB)
#define MOVES_PER_CALL 128

/* From this size on, other sites' minimums are added up first, to avoid evicting much in vain. */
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
    return pooled ? object->cache->ram->pool.evict : object->cache->own.evict;
}

uint64_t partition_bytes(const struct partition *partition)
{
    return partition->charged + (partition->evict ? evict_footprint(partition->evict) : 0);
}

static uint32_t *removal_slot(const struct object *object)
{
    return &object->cache->ram->recent_removals[object_hash(object) % RECENT_REMOVALS];
}

static bool was_removed(const struct object *object)
{
    return *removal_slot(object) == object_hash(object);
}

enum miss_kind partition_miss_kind(const struct object *object)
{
    ASSERT_LOCKED(&object->cache->ram->lock);
    if (was_removed(object))
        return MISS_CONSISTENCY;
    struct evict *evict = partition_of(object->cache)->evict;
    return evict && evict_remembers(evict, object->usage.key) ? MISS_CAPACITY : MISS_COLD;
}

/* A site's list of residents. */

static bool resize_list(struct site_cache *cache, size_t capacity)
{
    struct object **objects = reallocarray(cache->objects, capacity, sizeof(struct object *));
    if (!objects)
        return false;
    cache->objects = objects;
    cache->object_capacity = capacity;
    return true;
}

static void list_add(struct object *object)
{
    struct site_cache *cache = object->cache;
    object->slot = (uint32_t)cache->object_count;
    cache->objects[cache->object_count++] = object;
}

/* The last object takes the removed one's slot, so a walk from the end misses none. */
static void list_remove(struct object *object)
{
    struct site_cache *cache = object->cache;
    ASSERT(object->slot < cache->object_count && cache->objects[object->slot] == object);
    struct object *last = cache->objects[--cache->object_count];
    cache->objects[object->slot] = last;
    last->slot = object->slot;
    if (cache->object_count > 16 && cache->object_count < cache->object_capacity / 2)
        resize_list(cache, cache->object_count + cache->object_count / 4);
}

static void release_resident(struct object *object)
{
    object->cache->misplaced -= object->ram_state != resident_state_for(object->cache);
    object->ram_state = RAM_ABSENT;
    object_release(object);
}

/* Takes a resident out of RAM, after it has been taken out of its policy. */
static void drop(struct object *object)
{
    index_swap(object->cache->ram->index, object, NULL);
    list_remove(object);
    release_resident(object);
}

void partition_remove(struct object *resident)
{
    ASSERT_LOCKED(&resident->cache->ram->lock);
    ASSERT(ram_contains(resident));
    *removal_slot(resident) = object_hash(resident);
    evict_remove(partition_policy_of(resident), &resident->usage);
    drop(resident);
}

/* Eviction. */

static struct object *object_of(const struct evict_entry *entry)
{
    return CONTAINER_OF(entry, struct object, usage);
}

static void drop_victim(struct evict_entry *victim, void *context UNUSED)
{
    object_of(victim)->cache->evictions++;
    object_of(victim)->cache->ram->round_victims++;
    drop(object_of(victim));
}

static bool is_own(const struct evict_entry *resident, void *cache)
{
    return object_of(resident)->cache == cache;
}

static struct evict_entry *draw_own(void *context)
{
    struct site_cache *cache = context;
    if (cache->object_count == 0)
        return NULL;
    uint64_t number = hash_extend(++cache->ram->draws, SPAN(""));
    struct object *object = cache->objects[number % cache->object_count];
    return object->ram_state == RAM_POOL_RESIDENT ? &object->usage : NULL;
}

static uint64_t *chosen_bytes(struct site_cache *cache)
{
    if (cache->chosen_in != cache->ram->round)
        cache->chosen_bytes = 0;
    cache->chosen_in = cache->ram->round;
    return &cache->chosen_bytes;
}

static bool is_above_minimum(const struct evict_entry *resident, void *context UNUSED)
{
    struct site_cache *cache = object_of(resident)->cache;
    if (!cache->quota.pooled) /* the object is about to move to a static share */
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
    *chosen_bytes(object_of(victim)->cache) += victim->size;
}

static const struct evict_filter own_objects = {.allows = is_own, .draw = draw_own};
static const struct evict_filter unprotected_objects = {is_above_minimum, count_chosen, NULL};
static const struct evict_filter own_or_unprotected_objects = {is_own_or_above_minimum,
                                                               count_chosen, NULL};

static bool evict_for(struct site_cache *cache, const struct evict_filter *filter,
                      struct evict_entry *candidate, uint64_t bytes)
{
    cache->ram->round++;
    cache->ram->round_victims = 0;
    return evict_make_some_room(partition_of(cache)->evict, candidate, bytes, filter, drop_victim,
                                cache);
}

static bool evict_from_partition(struct site_cache *cache, struct evict_entry *candidate,
                                 uint64_t excess, uint64_t incoming)
{
    if (!cache->quota.pooled || !cache->ram->pool_has_protected)
        return evict_for(cache, NULL, candidate, excess);
    /* Within its minimum, a site evicts other sites' objects whatever they are worth. */
    if (cache->account.used + incoming <= cache->quota.minimum &&
        evict_for(cache, &unprotected_objects, NULL, excess))
        return true;
    return evict_for(cache, &own_or_unprotected_objects, candidate, excess);
}

static uint64_t eviction_goal(uint64_t used, uint64_t limit)
{
    return used > limit + EXCESS_PER_CALL ? used - EXCESS_PER_CALL : limit;
}

/* Evicts first for the site's own cap in the pool, and then for its partition's limit. Each takes
 * rounds, because a round evicts one batch at most and a victim that is still being sent frees
 * nothing yet. Unless `completely`, each stops after a full batch. */
static enum room make_room(struct site_cache *cache, struct object *candidate, uint64_t bytes,
                           bool completely)
{
    ASSERT_LOCKED(&cache->ram->lock);
    struct partition *partition = partition_of(cache);
    if (!cache->open || bytes > cache->quota.limit)
        return ROOM_REFUSED;
    struct evict_entry *entry =
        candidate && partition_policy_of(candidate) == partition->evict ? &candidate->usage : NULL;
    enum room room = ROOM_MADE;

    bool capped = cache->quota.pooled && cache->quota.limit < partition->limit;
    uint64_t limit = eviction_goal(cache->account.used, cache->quota.limit);
    for (uint64_t needed;
         capped && room == ROOM_MADE && (needed = cache->account.used + bytes) > limit;) {
        if (!evict_for(cache, &own_objects, entry, needed - limit))
            return ROOM_REFUSED;
        if (!completely && cache->ram->round_victims == EVICT_BATCH) {
            room = ROOM_PROMISED;
            bytes -= MIN(bytes, needed - limit); /* the site's own victims will free that much */
        }
    }
    limit = eviction_goal(partition_bytes(partition), partition->limit);
    for (uint64_t needed; (needed = partition_bytes(partition) + bytes) > limit;) {
        if (!evict_from_partition(cache, entry, needed - limit, bytes))
            return ROOM_REFUSED;
        if (!completely && cache->ram->round_victims == EVICT_BATCH)
            return ROOM_PROMISED;
    }
    return room;
}

bool partition_make_room(struct site_cache *cache, struct object *candidate, uint64_t bytes)
{
    return make_room(cache, candidate, bytes, true) == ROOM_MADE;
}

/* What the other sites of the pool hold within their minimums. */
static uint64_t protected_from(const struct site_cache *cache)
{
    uint64_t bytes = 0;
    struct site_cache *other;
    LIST_FOREACH (other, &cache->ram->caches, link) {
        if (other != cache && other->open)
            bytes += MIN(other->account.used, other->quota.minimum);
    }
    return bytes;
}

enum room partition_begin_room(struct site_cache *cache, struct object *candidate, uint64_t bytes)
{
    struct ram *ram = cache->ram;
    if (bytes >= LARGE_OBJECT && cache->quota.pooled && ram->pool_has_protected &&
        bytes + protected_from(cache) > ram->pool.limit)
        return ROOM_REFUSED;
    return make_room(cache, candidate, bytes, false);
}

/* Admission. */

bool partition_has_room(struct site_cache *cache, uint64_t bytes)
{
    ASSERT_LOCKED(&cache->ram->lock);
    struct partition *partition = partition_of(cache);
    return cache->open && cache->account.used + bytes <= cache->quota.limit &&
           partition_bytes(partition) + bytes <= partition->limit;
}

void partition_add_candidate(struct object *object, double frequency)
{
    struct site_cache *cache = object->cache;
    ASSERT_LOCKED(&cache->ram->lock);
    ASSERT(!ram_contains(object));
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
    ASSERT_LOCKED(&candidate->cache->ram->lock);
    ASSERT(!ram_contains(candidate));
    if (candidate->ram_state != RAM_ABSENT)
        evict_refuse(partition_policy_of(candidate), &candidate->usage);
    candidate->ram_state = RAM_ABSENT;
}

static void replace(struct object *existing, struct object *object)
{
    struct site_cache *cache = object->cache;
    ASSERT(existing->cache == cache && cache->objects[existing->slot] == existing);
    evict_replace(partition_policy_of(existing), &existing->usage, &object->usage);
    object->ram_state = existing->ram_state;
    object->slot = existing->slot;
    cache->objects[object->slot] = object;
    cache->misplaced += object->ram_state != resident_state_for(cache);
    index_swap(cache->ram->index, existing, object);
    release_resident(existing);
}

static void retain_resident(struct object *object)
{
    object_retain(object)->charged = true;
    account_charge(&object->cache->account, object_footprint(object));
}

/* Evicts the least used variant of a key that has as many as it may. */
static void make_room_for_variant(const struct object *newcomer)
{
    struct object *variants[VARIANT_LIMIT];
    const struct site_cache *cache = newcomer->cache;
    if (index_variants(cache->ram->index, cache, key_of_object(newcomer), variants) < VARIANT_LIMIT)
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

static bool add_resident(struct object *object)
{
    struct site_cache *cache = object->cache;
    struct evict *evict = partition_of(cache)->evict;
    make_room_for_variant(object);
    if (partition_policy_of(object) != evict) /* the site has changed partition meanwhile */
        partition_add_candidate(object, 0);
    if (!evict || (cache->object_count == cache->object_capacity &&
                   !resize_list(cache, cache->object_count + cache->object_count / 4 + 4)))
        return false;
    if (!evict_insert(evict, &object->usage))
        return false;
    object->ram_state = resident_state_for(cache);
    if (!index_swap(cache->ram->index, NULL, object)) {
        evict_remove(evict, &object->usage);
        return false;
    }
    list_add(object);
    return true;
}

/* Returns the resident whose place a new object takes, or NULL. If both are, one is removed. */
static struct object *choose_replaced(struct object *existing, struct object *replaced)
{
    if (!ram_contains(replaced) || replaced == existing)
        return existing;
    if (existing)
        partition_remove(existing);
    return replaced;
}

void partition_insert(struct object *object, struct object *replaced)
{
    struct site_cache *cache = object->cache;
    ASSERT_LOCKED(&cache->ram->lock);
    ASSERT(!object->charged); /* an object is stored once at most */
    struct object *existing = index_same_variant(cache->ram->index, object);
    /* A slow fetch must not undo a later one. */
    bool outdated = existing && existing != replaced &&
                    object_version_is_later(object_version(existing), object_version(object));
    if (outdated || !cache->open) {
        object->ram_state = RAM_ABSENT;
        return;
    }
    existing = choose_replaced(existing, replaced);
    object->usage.size = object_footprint(object) + (object->body ? body_charge(object->body) : 0);
    if (existing) {
        replace(existing, object);
    } else if (!add_resident(object)) {
        object->ram_state = RAM_ABSENT;
        return;
    }
    if (was_removed(object))
        *removal_slot(object) = 0;
    retain_resident(object);
    partition_make_room(cache, NULL, 0);
}

/* Defragmentation. */

static bool is_movable(const void *item, void *ram)
{
    const struct object *object = item;
    return ram_contains(object) && object->cache->ram == ram && object->references == 1;
}

static void move(void *item)
{
    struct object *object = item;
    struct object *copy = object_copy(object);
    if (!copy)
        return;
    copy->usage.size = object->usage.size;
    replace(object, copy);
    retain_resident(copy);
    object_release(copy);
}

void partition_defragment(struct ram *ram)
{
    ASSERT_LOCKED(&ram->lock);
    slabs_defragment(&(struct slab_mover){is_movable, move, ram});
}

/* Changes of quota. */

void partition_set_quota(struct site_cache *cache, struct site_quota quota)
{
    ASSERT_LOCKED(&cache->ram->lock);
    /* Without the memory for a policy, the site stores nothing. */
    if (!quota.pooled && !cache->own.evict)
        cache->own.evict = evict_create(cache->ram->policy, random_number());
    if (quota.pooled != cache->quota.pooled) {
        cache->misplaced = cache->object_count - cache->misplaced;
        cache->relocation_cursor = cache->object_count;
    }
    cache->quota = quota;
    cache->own.limit = quota.pooled ? 0 : quota.limit;
    account_move(&cache->account, &partition_of(cache)->charged);
    cache->open = cache->open && partition_of(cache)->evict;
}

static void relocate(struct object *object)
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
    cache->misplaced--;
}

bool partition_relocate(struct site_cache *cache)
{
    ram_lock(cache);
    bool any = cache->open && cache->misplaced > 0;
    cache->relocation_cursor = MIN(cache->relocation_cursor, cache->object_count);
    for (int i = 0; any && i < MOVES_PER_CALL && cache->relocation_cursor > 0; i++) {
        struct object *object = cache->objects[--cache->relocation_cursor];
        if (object->ram_state != resident_state_for(cache))
            relocate(object);
    }
    ram_unlock(cache);
    return any;
}

bool partition_shrink(struct site_cache *cache)
{
    ram_lock(cache);
    uint64_t round = cache->ram->round;
    bool any = cache->open ? partition_make_room(cache, NULL, 0) && cache->ram->round != round
                           : cache->object_count > 0;
    for (int i = 0; !cache->open && i < MOVES_PER_CALL && cache->object_count > 0; i++)
        partition_remove(cache->objects[cache->object_count - 1]);
    ram_unlock(cache);
    return any;
}
