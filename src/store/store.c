#include "store/store.h"

#include <pthread.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/hash.h"
#include "store/index.h"

struct store {
    struct index *index;
    struct evict *evict;

    /* Guards the policy and every change to the index. Hits never take it. */
    _Alignas(CACHE_LINE) pthread_mutex_t lock;
    uint64_t limit;
    struct account account;
    _Atomic int64_t last_stamp;
};

struct store *store_create(uint64_t limit)
{
    struct store *store = aligned_alloc(CACHE_LINE, sizeof *store);
    if (!store)
        return NULL;
    *store = (struct store){
        .index = index_create(),
        .evict = evict_create(EVICT_LFU, random_number()),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .limit = limit,
    };
    if (!store->index || !store->evict) {
        store_destroy(store);
        return NULL;
    }
    return store;
}

void store_destroy(struct store *store)
{
    if (!store)
        return;
    if (store->index)
        index_each(store->index, object_release);
    index_destroy(store->index);
    evict_destroy(store->evict);
    free(store);
}

int64_t store_stamp(struct store *store)
{
    int64_t now = clock_read_microseconds(CLOCK_REALTIME);
    int64_t last = store->last_stamp;
    while (!atomic_compare_exchange_weak(&store->last_stamp, &last, MAX(now, last + 1)))
        continue;
    return MAX(now, last + 1);
}

struct object *store_find(struct store *store, struct key key, struct selector *selector,
                          bool *known)
{
    return index_find(store->index, key, selector, known);
}

void store_touch(struct store *store, struct object *object)
{
    evict_hit(store->evict, &object->usage);
}

static bool is_resident(const struct object *object)
{
    return object && object->residence == RESIDENCE_RAM;
}

static void let_go(struct object *object)
{
    object->residence = RESIDENCE_NONE;
    object_release(object);
}

static void drop_victim(struct evict_entry *victim, void *context)
{
    struct store *store = context;
    struct object *object = CONTAINER_OF(victim, struct object, usage);
    index_swap(store->index, object, NULL);
    let_go(object);
}

static void remove_resident(struct store *store, struct object *object)
{
    evict_remove(store->evict, &object->usage);
    drop_victim(&object->usage, store);
}

static uint64_t used(const struct store *store)
{
    return store->account.used + index_footprint(store->index) + evict_footprint(store->evict);
}

/* One round may not do: a victim that is still being sent frees nothing yet. */
static bool make_room(struct store *store, struct evict_entry *contender, uint64_t bytes)
{
    for (uint64_t needed; (needed = used(store) + bytes) > store->limit;) {
        if (!evict_make_room(store->evict, contender, needed - store->limit, drop_victim, store))
            return false;
    }
    return true;
}

uint64_t store_used(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    uint64_t bytes = used(store);
    pthread_mutex_unlock(&store->lock);
    return bytes;
}

void store_resize(struct store *store, uint64_t limit)
{
    /* One victim at a time, so that misses go on meanwhile. */
    for (bool more = true; more;) {
        pthread_mutex_lock(&store->lock);
        store->limit = MAX(limit, MIN(store->limit, used(store)));
        more = used(store) > limit && evict_make_room(store->evict, NULL, 1, drop_victim, store);
        if (!more)
            store->limit = limit;
        pthread_mutex_unlock(&store->lock);
    }
}

static uint64_t usage_key(const struct object *object)
{
    return hash_extend(hash_span(object_key(object)), object_variant(object));
}

bool store_reserve(struct store *store, struct object *fill, struct object *predecessor,
                   uint64_t length)
{
    size_t charge = body_charge(fill->body);
    size_t needed = object_footprint(fill) + body_footprint(fill->body, length);
    if (needed <= charge)
        return true;

    pthread_mutex_lock(&store->lock);
    fill->usage.size = object_footprint(fill) + length;
    if (fill->residence == RESIDENCE_NONE) {
        fill->residence = RESIDENCE_CANDIDATE;
        fill->usage.key = usage_key(fill);
        evict_miss(store->evict, &fill->usage);
    }
    struct object *contender = is_resident(predecessor) ? predecessor : fill;
    bool reserved = needed <= store->limit && make_room(store, &contender->usage, needed - charge);
    if (reserved)
        body_set_charge(fill->body, &store->account, needed);
    pthread_mutex_unlock(&store->lock);
    return reserved;
}

static bool take_place(struct store *store, struct object *object, struct object *rival)
{
    if (rival) {
        evict_replace(store->evict, &rival->usage, &object->usage);
        index_swap(store->index, rival, object);
        let_go(rival);
        return true;
    }
    if (!evict_insert(store->evict, &object->usage))
        return false;
    if (index_swap(store->index, NULL, object))
        return true;
    evict_remove(store->evict, &object->usage);
    return false;
}

/* `object` is settled, and its usage has been readied unless it has a resident predecessor. */
static void insert(struct store *store, struct object *object, struct object *predecessor)
{
    struct object *rival = index_rival(store->index, object);
    if (rival && rival->begun > object->begun &&
        span_equal(object_variant(rival), object_variant(object)))
        return; /* a slow fetch must not undo a later one */
    if (is_resident(predecessor) && predecessor != rival) {
        if (rival)
            remove_resident(store, rival);
        rival = predecessor;
    }
    object->usage.key = usage_key(object);
    object->usage.size = object_footprint(object) + (object->body ? body_charge(object->body) : 0);
    if (!take_place(store, object, rival))
        return;
    object_retain(object)->residence = RESIDENCE_RAM;
    object->account = &store->account;
    account_charge(object->account, object_footprint(object));
    make_room(store, NULL, 0);
}

void store_commit(struct store *store, struct object *fill, struct object *predecessor)
{
    struct object_parts parts = object_parts(fill);
    struct object *settled = object_settle(&parts, fill);
    if (!settled) {
        store_abandon(store, fill);
        return;
    }
    pthread_mutex_lock(&store->lock);
    body_set_charge(fill->body, &store->account, settled->body ? body_footprint(fill->body, 0) : 0);
    fill->residence = RESIDENCE_NONE;
    settled->usage = fill->usage;
    insert(store, settled, predecessor);
    pthread_mutex_unlock(&store->lock);
    object_release(settled);
}

void store_abandon(struct store *store, struct object *fill)
{
    pthread_mutex_lock(&store->lock);
    if (fill->residence == RESIDENCE_CANDIDATE)
        evict_refuse(store->evict, &fill->usage);
    fill->residence = RESIDENCE_NONE;
    pthread_mutex_unlock(&store->lock);
}

void store_renew(struct store *store, struct object *renewed, struct object *predecessor)
{
    pthread_mutex_lock(&store->lock);
    if (!is_resident(predecessor)) {
        renewed->usage.key = usage_key(renewed);
        renewed->usage.size = predecessor->usage.size;
        evict_miss(store->evict, &renewed->usage);
    }
    insert(store, renewed, predecessor);
    pthread_mutex_unlock(&store->lock);
}

void store_remove(struct store *store, struct object *object)
{
    pthread_mutex_lock(&store->lock);
    if (is_resident(object))
        remove_resident(store, object);
    pthread_mutex_unlock(&store->lock);
}

void store_invalidate(struct store *store, struct key key)
{
    pthread_mutex_lock(&store->lock);
    for (struct object *variant; (variant = index_any(store->index, key));)
        remove_resident(store, variant);
    pthread_mutex_unlock(&store->lock);
}
