#include "store/ram.h"

#include <stdlib.h>

#include "base/hash.h"
#include "store/memory/slabs.h"

/* How much of a partition's excess one call evicts. The housekeeper sees to the rest. */
#define EXCESS_PER_CALL (16 * KIB)
#define MOVES_PER_CALL 128

/* From this size on, it pays to look at every site before starting to evict. */
#define LARGE_OBJECT (256 * KIB)

static enum residence residence_at_home(const struct shelf *shelf)
{
    return shelf->allotment.pooled ? RESIDENCE_POOL : RESIDENCE_OWN;
}

struct evict *ram_policy_of(const struct object *object)
{
    uint8_t residence = atomic_load_explicit(&object->residence, memory_order_acquire);
    if (residence == RESIDENCE_NONE)
        return NULL;
    bool pooled = residence == RESIDENCE_POOL || residence == RESIDENCE_POOL_CANDIDATE;
    return pooled ? object->shelf->store->pool.evict : object->shelf->own.evict;
}

uint64_t ram_partition_bytes(const struct partition *partition)
{
    return partition->charged + (partition->evict ? evict_footprint(partition->evict) : 0);
}

static uint32_t *removal_slot(const struct object *object)
{
    return &object->shelf->store->recent_removals[object_hash(object) % RECENT_REMOVALS];
}

bool ram_was_removed(const struct object *object)
{
    return *removal_slot(object) == object_hash(object);
}

/* The shelf's list of objects. */

static bool resize_list(struct shelf *shelf, size_t capacity)
{
    struct object **objects = reallocarray(shelf->objects, capacity, sizeof(struct object *));
    if (!objects)
        return false;
    shelf->objects = objects;
    shelf->object_capacity = capacity;
    return true;
}

static void list(struct object *object)
{
    struct shelf *shelf = object->shelf;
    object->slot = (uint32_t)shelf->object_count;
    shelf->objects[shelf->object_count++] = object;
}

/* The last takes its place, so a walk from the end misses nobody. */
static void unlist(struct object *object)
{
    struct shelf *shelf = object->shelf;
    struct object *last = shelf->objects[--shelf->object_count];
    shelf->objects[object->slot] = last;
    last->slot = object->slot;
    if (shelf->object_count > 16 && shelf->object_count < shelf->object_capacity / 2)
        resize_list(shelf, shelf->object_count + shelf->object_count / 4);
}

static void let_go(struct object *object)
{
    object->shelf->strays -= object->residence != residence_at_home(object->shelf);
    object->residence = RESIDENCE_NONE;
    object_release(object);
}

/* For a resident that its policy has given up. */
static void drop(struct object *object)
{
    index_swap(object->shelf->store->index, object, NULL);
    unlist(object);
    let_go(object);
}

void ram_remove(struct object *resident)
{
    *removal_slot(resident) = object_hash(resident);
    evict_remove(ram_policy_of(resident), &resident->usage);
    drop(resident);
}

/* Eviction. */

static struct object *owner_of(const struct evict_entry *entry)
{
    return CONTAINER_OF(entry, struct object, usage);
}

static void drop_victim(struct evict_entry *victim, void *context UNUSED)
{
    owner_of(victim)->shelf->evictions++;
    owner_of(victim)->shelf->store->round_victims++;
    drop(owner_of(victim));
}

static bool is_own(const struct evict_entry *resident, void *shelf)
{
    return owner_of(resident)->shelf == shelf;
}

static struct evict_entry *draw_own(void *context)
{
    struct shelf *shelf = context;
    if (shelf->object_count == 0)
        return NULL;
    uint64_t number = hash_extend(++shelf->store->draws, SPAN(""));
    struct object *object = shelf->objects[number % shelf->object_count];
    return object->residence == RESIDENCE_POOL ? &object->usage : NULL;
}

static uint64_t *chosen_bytes(struct shelf *shelf)
{
    if (shelf->chosen_in != shelf->store->round)
        shelf->chosen_bytes = 0;
    shelf->chosen_in = shelf->store->round;
    return &shelf->chosen_bytes;
}

static bool is_above_minimum(const struct evict_entry *resident, void *context UNUSED)
{
    struct shelf *shelf = owner_of(resident)->shelf;
    if (!shelf->allotment.pooled) /* it is on its way to a static share */
        return false;
    return shelf->allotment.minimum == 0 ||
           shelf->account.used >= shelf->allotment.minimum + *chosen_bytes(shelf) + resident->size;
}

static bool is_own_or_above_minimum(const struct evict_entry *resident, void *shelf)
{
    return is_own(resident, shelf) || is_above_minimum(resident, NULL);
}

static void count_chosen(const struct evict_entry *victim, void *context UNUSED)
{
    *chosen_bytes(owner_of(victim)->shelf) += victim->size;
}

static const struct evict_filter own_objects = {.allows = is_own, .draw = draw_own};
static const struct evict_filter spare_objects = {is_above_minimum, count_chosen, NULL};
static const struct evict_filter own_or_spare_objects = {is_own_or_above_minimum, count_chosen,
                                                         NULL};

static bool evict_for(struct shelf *shelf, const struct evict_filter *filter,
                      struct evict_entry *contender, uint64_t bytes)
{
    shelf->store->round++;
    shelf->store->round_victims = 0;
    return evict_make_some_room(ram_home(shelf)->evict, contender, bytes, filter, drop_victim,
                                shelf);
}

static bool evict_from_home(struct shelf *shelf, struct evict_entry *contender, uint64_t excess,
                            uint64_t incoming)
{
    if (!shelf->allotment.pooled || !shelf->store->pool_is_guarded)
        return evict_for(shelf, NULL, contender, excess);
    /* Within its minimum a site takes back what it had lent, whatever that is worth. */
    if (shelf->account.used + incoming <= shelf->allotment.minimum &&
        evict_for(shelf, &spare_objects, NULL, excess))
        return true;
    return evict_for(shelf, &own_or_spare_objects, contender, excess);
}

static uint64_t goal(uint64_t used, uint64_t limit)
{
    return used > limit + EXCESS_PER_CALL ? used - EXCESS_PER_CALL : limit;
}

/* The loops are needed because a victim that is still being sent frees nothing yet, and because a
 * round evicts one batch at most. Unless `thorough`, a full batch ends each. */
static enum room make_room(struct shelf *shelf, struct object *contender, uint64_t bytes,
                           bool thorough)
{
    struct partition *home = ram_home(shelf);
    if (!shelf->open || bytes > shelf->allotment.limit)
        return ROOM_REFUSED;
    struct evict_entry *entry =
        contender && ram_policy_of(contender) == home->evict ? &contender->usage : NULL;
    enum room room = ROOM_MADE;

    bool capped = shelf->allotment.pooled && shelf->allotment.limit < home->limit;
    uint64_t limit = goal(shelf->account.used, shelf->allotment.limit);
    for (uint64_t needed;
         capped && room == ROOM_MADE && (needed = shelf->account.used + bytes) > limit;) {
        if (!evict_for(shelf, &own_objects, entry, needed - limit))
            return ROOM_REFUSED;
        if (!thorough && shelf->store->round_victims == EVICT_BATCH) {
            room = ROOM_PROMISED;
            bytes -= MIN(bytes, needed - limit); /* its own objects will make that much */
        }
    }
    limit = goal(ram_partition_bytes(home), home->limit);
    for (uint64_t needed; (needed = ram_partition_bytes(home) + bytes) > limit;) {
        if (!evict_from_home(shelf, entry, needed - limit, bytes))
            return ROOM_REFUSED;
        if (!thorough && shelf->store->round_victims == EVICT_BATCH)
            return ROOM_PROMISED;
    }
    return room;
}

bool ram_make_room(struct shelf *shelf, struct object *contender, uint64_t bytes)
{
    return make_room(shelf, contender, bytes, true) == ROOM_MADE;
}

/* What the other sites of the pool hold within their minimums. */
static uint64_t guarded_from(const struct shelf *shelf)
{
    uint64_t bytes = 0;
    struct shelf *other;
    LIST_FOREACH (other, &shelf->store->shelves, link) {
        if (other != shelf && other->open)
            bytes += MIN(other->account.used, other->allotment.minimum);
    }
    return bytes;
}

enum room ram_begin_room(struct shelf *shelf, struct object *contender, uint64_t bytes)
{
    struct store *store = shelf->store;
    if (bytes >= LARGE_OBJECT && shelf->allotment.pooled && store->pool_is_guarded &&
        bytes + guarded_from(shelf) > store->pool.limit)
        return ROOM_REFUSED;
    return make_room(shelf, contender, bytes, false);
}

/* Admission. */

bool ram_has_room(struct shelf *shelf, uint64_t bytes)
{
    struct partition *home = ram_home(shelf);
    return shelf->open && shelf->account.used + bytes <= shelf->allotment.limit &&
           ram_partition_bytes(home) + bytes <= home->limit;
}

void ram_nominate(struct object *object, double frequency)
{
    struct shelf *shelf = object->shelf;
    if (!ram_home(shelf)->evict)
        return;
    object->usage.size = MAX(object->usage.size, object_footprint(object));
    if (frequency > 0)
        evict_seed(ram_home(shelf)->evict, &object->usage, frequency);
    else
        evict_miss(ram_home(shelf)->evict, &object->usage);
    object->residence =
        shelf->allotment.pooled ? RESIDENCE_POOL_CANDIDATE : RESIDENCE_OWN_CANDIDATE;
}

void ram_refuse(struct object *candidate)
{
    if (candidate->residence != RESIDENCE_NONE)
        evict_refuse(ram_policy_of(candidate), &candidate->usage);
    candidate->residence = RESIDENCE_NONE;
}

bool ram_remembers(const struct object *object)
{
    struct evict *evict = ram_home(object->shelf)->evict;
    return evict && evict_remembers(evict, object->usage.key);
}

static void replace(struct object *rival, struct object *object)
{
    struct shelf *shelf = object->shelf;
    evict_replace(ram_policy_of(rival), &rival->usage, &object->usage);
    object->residence = rival->residence;
    object->slot = rival->slot;
    shelf->objects[object->slot] = object;
    shelf->strays += object->residence != residence_at_home(shelf);
    index_swap(shelf->store->index, rival, object);
    let_go(rival);
}

static void keep(struct object *object)
{
    object_retain(object)->charged = true;
    account_charge(&object->shelf->account, object_footprint(object));
}

/* Evicts the least used variant of a key that has as many as it may. */
static void make_room_for_variant(const struct object *newcomer)
{
    struct object *variants[VARIANT_LIMIT];
    if (index_variants(newcomer->shelf->store->index, newcomer, variants) < VARIANT_LIMIT)
        return;
    struct object *victim = NULL;
    double least = 0;
    for (size_t i = 0; i < VARIANT_LIMIT; i++) {
        double use = evict_recent_use(ram_policy_of(variants[i]), &variants[i]->usage);
        if (!victim || use <= least) {
            victim = variants[i];
            least = use;
        }
    }
    evict_remove(ram_policy_of(victim), &victim->usage);
    drop(victim);
}

static bool add(struct object *object)
{
    struct shelf *shelf = object->shelf;
    struct evict *evict = ram_home(shelf)->evict;
    make_room_for_variant(object);
    if (ram_policy_of(object) != evict) /* the shelf has moved since it was nominated */
        ram_nominate(object, 0);
    if (!evict || (shelf->object_count == shelf->object_capacity &&
                   !resize_list(shelf, shelf->object_count + shelf->object_count / 4 + 4)))
        return false;
    if (!evict_insert(evict, &object->usage))
        return false;
    object->residence = residence_at_home(shelf);
    if (!index_swap(shelf->store->index, NULL, object)) {
        evict_remove(evict, &object->usage);
        return false;
    }
    list(object);
    return true;
}

/* The resident that `object` takes over from, or NULL. */
static struct object *clear_place(struct object *rival, struct object *predecessor)
{
    if (!ram_holds(predecessor) || predecessor == rival)
        return rival;
    if (rival)
        ram_remove(rival);
    return predecessor;
}

void ram_insert(struct object *object, struct object *predecessor)
{
    struct shelf *shelf = object->shelf;
    struct object *rival = index_rival(shelf->store->index, object);
    /* A slow fetch must not undo a later one. */
    bool outdated = rival && rival != predecessor &&
                    edition_is_later(object_edition(rival), object_edition(object));
    if (outdated || !shelf->open) {
        object->residence = RESIDENCE_NONE;
        return;
    }
    rival = clear_place(rival, predecessor);
    object->usage.size = object_footprint(object) + (object->body ? body_charge(object->body) : 0);
    if (rival) {
        replace(rival, object);
    } else if (!add(object)) {
        object->residence = RESIDENCE_NONE;
        return;
    }
    if (ram_was_removed(object))
        *removal_slot(object) = 0;
    keep(object);
    ram_make_room(shelf, NULL, 0);
}

/* Compaction. */

static bool is_movable(const void *item, void *store)
{
    const struct object *object = item;
    return ram_holds(object) && object->shelf->store == store && object->references == 1;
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
    slabs_compact(&(struct slab_mover){is_movable, move, store});
    pthread_mutex_unlock(&store->lock);
}

/* Changes of allotment. */

void ram_allot(struct shelf *shelf, struct allotment allotment)
{
    /* Without the memory for a policy, the shelf stores nothing. */
    if (!allotment.pooled && !shelf->own.evict)
        shelf->own.evict = evict_create(shelf->store->policy, random_number());
    if (allotment.pooled != shelf->allotment.pooled) {
        shelf->strays = shelf->object_count - shelf->strays;
        shelf->stray_cursor = shelf->object_count;
    }
    shelf->allotment = allotment;
    shelf->own.limit = allotment.pooled ? 0 : allotment.limit;
    account_move(&shelf->account, &ram_home(shelf)->charged);
    shelf->open = shelf->open && ram_home(shelf)->evict;
}

static void bring_home(struct object *object)
{
    struct shelf *shelf = object->shelf;
    struct evict *from = ram_policy_of(object);
    struct evict *to = ram_home(shelf)->evict;
    double requests = evict_frequency(from, &object->usage);
    evict_remove(from, &object->usage);
    evict_seed(to, &object->usage, requests);
    if (!evict_insert(to, &object->usage)) {
        drop(object);
        return;
    }
    object->residence = residence_at_home(shelf);
    shelf->strays--;
}

bool ram_move_strays(struct shelf *shelf)
{
    if (!shelf->open || shelf->strays == 0)
        return false;
    shelf->stray_cursor = MIN(shelf->stray_cursor, shelf->object_count);
    for (int i = 0; i < MOVES_PER_CALL && shelf->stray_cursor > 0; i++) {
        struct object *object = shelf->objects[--shelf->stray_cursor];
        if (object->residence != residence_at_home(shelf))
            bring_home(object);
    }
    return true;
}

bool ram_shrink(struct shelf *shelf)
{
    if (shelf->open) {
        uint64_t round = shelf->store->round;
        return ram_make_room(shelf, NULL, 0) && shelf->store->round != round;
    }
    bool any = shelf->object_count > 0;
    for (int i = 0; i < MOVES_PER_CALL && shelf->object_count > 0; i++)
        ram_remove(shelf->objects[shelf->object_count - 1]);
    return any;
}
