/* Finding, filling and purging one site's objects. */
#include "store/disk/deposit.h"
#include "store/holds.h"
#include "store/housekeeper.h"
#include "store/ram.h"

#define WALK_BATCH 128
#define MOST_PURGE_BYTES (256 * MIB)

static void lock(const struct shelf *shelf)
{
    pthread_mutex_lock(&shelf->store->lock);
}

static void unlock(const struct shelf *shelf)
{
    ram_unlock(shelf->store);
}

bool shelf_purge(struct shelf *shelf, const struct purge *purge)
{
    shelf->purges += purge->kind != PURGE_DOUBT;
    return housekeeper_enter_purge(shelf->store->housekeeper, shelf, purge);
}

bool shelf_is_swamped(const struct shelf *shelf)
{
    return shelf->ledger.bytes >= MOST_PURGE_BYTES;
}

struct verdict shelf_judge(struct object *object)
{
    struct ledger *ledger = &object->shelf->ledger;
    int64_t begun = object->begun;
    if (begun >= ledger->latest)
        return (struct verdict){.as_of = begun};
    struct fields fields = object_fields(object);
    struct verdict verdict = ledger_judge(ledger, object_key(object), &fields, begun);
    verdict.purged |= begun < ledger->floor; /* read last: a record may retire meanwhile */
    if (verdict_is_clear(verdict))
        atomic_compare_exchange_strong(&object->begun, &begun, verdict.as_of);
    return verdict;
}

struct object *verdict_apply(struct verdict verdict, const struct object *object)
{
    struct object_parts parts = object_parts(object);
    freshness_expire(&parts.freshness, verdict.expired / 1000);
    parts.freshness.must_revalidate |= verdict.doubted; /* until a renewal reads it afresh */
    parts.begun = verdict.as_of;
    return verdict.purged ? NULL : object_settle(&parts, object);
}

/* Carries out any purge that applies to a stored object. Returns whether none did. */
static bool escapes_purges(struct object *object)
{
    struct verdict verdict = shelf_judge(object);
    if (verdict_is_clear(verdict))
        return true;
    struct object *expired = verdict_apply(verdict, object);
    lock(object->shelf);
    if (ram_holds(object) && expired)
        ram_insert(expired, object);
    if (ram_holds(object))
        ram_remove(object);
    unlock(object->shelf);
    object_release(expired);
    return false;
}

struct object *shelf_find(struct shelf *shelf, struct key key, struct selector *selector,
                          bool *known)
{
    for (;;) {
        struct object *object = holds_find(shelf->store->index, shelf, key, selector, known);
        if (!object || escapes_purges(object))
            return object;
        object_release(object);
    }
}

struct object *shelf_pick(struct shelf *shelf, uint32_t hash,
                          bool (*suits)(const struct object *object, const void *context),
                          const void *context)
{
    for (;;) {
        struct object *object = index_pick(shelf->store->index, shelf, hash, suits, context);
        if (!object || escapes_purges(object))
            return object;
        object_release(object);
    }
}

bool shelf_walk(struct shelf *shelf, size_t *cursor,
                bool (*visit)(void *context, struct object *object), void *context)
{
    struct object *batch[WALK_BATCH];
    size_t count = 0;
    lock(shelf);
    for (*cursor = MIN(*cursor, shelf->object_count); *cursor > 0 && count < WALK_BATCH; count++)
        batch[count] = object_retain(shelf->objects[--*cursor]);
    unlock(shelf);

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

void shelf_each(struct shelf *shelf, bool (*visit)(void *context, struct object *object),
                void *context)
{
    for (size_t cursor = SIZE_MAX; shelf_walk(shelf, &cursor, visit, context);)
        continue;
}

void shelf_invalidate(struct shelf *shelf, struct key key)
{
    lock(shelf);
    for (struct object *variant; (variant = index_any(shelf->store->index, shelf, key));)
        ram_remove(variant);
    unlock(shelf);
    if (shelf->rack && rack_invalidate(shelf->rack, key.text)) {
        struct purge purge = purge_of_key(key.text);
        housekeeper_enter_purge(shelf->store->housekeeper, shelf, &purge);
    }
}

void store_touch(struct object *object)
{
    struct evict *evict = ram_policy_of(object);
    if (evict && !holds_count_hit(object))
        evict_hit(evict, &object->usage);
}

double store_frequency(struct object *object)
{
    lock(object->shelf);
    struct evict *evict = ram_policy_of(object);
    double requests = evict ? evict_frequency(evict, &object->usage) : 0;
    unlock(object->shelf);
    return requests;
}

enum miss_kind store_miss_kind(const struct object *fill)
{
    lock(fill->shelf);
    enum miss_kind kind = ram_was_removed(fill) ? MISS_CONSISTENCY
                          : ram_remembers(fill) ? MISS_CAPACITY
                                                : MISS_COLD;
    unlock(fill->shelf);
    return kind;
}

static enum room find_room(struct object *fill, struct object *predecessor, uint64_t bytes,
                           bool first)
{
    struct object *contender = ram_holds(predecessor) ? predecessor : fill;
    if (first)
        return ram_begin_room(fill->shelf, contender, bytes);
    bool promised = object_progress(fill).length != LENGTH_UNKNOWN;
    return ram_make_room(fill->shelf, promised ? NULL : contender, bytes) ? ROOM_MADE
                                                                          : ROOM_REFUSED;
}

static bool reserve(struct object *fill, struct object *predecessor, uint64_t length,
                    double frequency)
{
    struct shelf *shelf = fill->shelf;
    size_t charge = body_charge(fill->body);
    size_t needed = object_footprint(fill) + body_footprint(fill->body, length);
    if (needed <= charge)
        return true;

    lock(shelf);
    fill->usage.size = MAX(fill->usage.size, object_footprint(fill) + length);
    bool first = fill->residence == RESIDENCE_NONE;
    if (first)
        ram_nominate(fill, frequency);
    bool fits = needed <= shelf->allotment.limit;
    enum room room = fits ? find_room(fill, predecessor, needed - charge, first) : ROOM_REFUSED;
    if (room == ROOM_MADE)
        body_set_charge(fill->body, &shelf->account, needed);
    unlock(shelf);
    return room != ROOM_REFUSED;
}

bool store_reserve(struct object *fill, struct object *predecessor, uint64_t length)
{
    return reserve(fill, predecessor, length, 0);
}

bool store_reserve_copy(struct object *fill, uint64_t length, double frequency)
{
    return reserve(fill, NULL, length, frequency);
}

/* Judged under the lock, so that no sweep can pass between the verdict and the insertion. */
static void insert_unless_purged(struct object *object, struct object *predecessor)
{
    if (store_is_purged(object))
        ram_refuse(object);
    else
        ram_insert(object, predecessor);
}

void store_commit(struct object *fill, struct object *predecessor)
{
    struct shelf *shelf = fill->shelf;
    struct object *settled = object_copy(fill);
    if (!settled) {
        store_abandon(fill);
        return;
    }
    lock(shelf);
    body_set_charge(fill->body, &shelf->account, settled->body ? body_footprint(fill->body, 0) : 0);
    settled->usage = fill->usage;
    settled->residence = fill->residence;
    fill->residence = RESIDENCE_NONE;
    insert_unless_purged(settled, predecessor);
    unlock(shelf);
    object_release(settled);
}

void store_abandon(struct object *fill)
{
    lock(fill->shelf);
    ram_refuse(fill);
    unlock(fill->shelf);
}

void store_renew(struct object *renewed, struct object *predecessor)
{
    lock(renewed->shelf);
    insert_unless_purged(renewed, predecessor);
    unlock(renewed->shelf);
}

void store_remove(struct object *object)
{
    lock(object->shelf);
    if (ram_holds(object))
        ram_remove(object);
    unlock(object->shelf);
}

/* With the lock held. */
static struct object *same_variant(const struct object *object)
{
    return index_rival(object->shelf->store->index, object);
}

void store_supersede(const struct object *object, struct object *predecessor)
{
    lock(object->shelf);
    if (ram_holds(predecessor))
        ram_remove(predecessor);
    struct object *rival = same_variant(object);
    if (rival && rival->begun <= object->begun)
        ram_remove(rival);
    unlock(object->shelf);
}

bool store_holds(const struct object *object)
{
    return ram_holds(object);
}

bool store_pays_for_body(const struct object *object)
{
    return body_is_charged_to(object->body, &object->shelf->account);
}

bool store_admit(struct object *object, uint64_t length, double frequency)
{
    struct shelf *shelf = object->shelf;
    size_t body_size = object->body ? body_footprint(object->body, length) : 0;
    size_t needed = object_footprint(object) + body_size;
    lock(shelf);
    enum room room = ROOM_REFUSED;
    if (!same_variant(object) && (frequency == 0 || ram_has_room(shelf, needed))) {
        object->usage.size = needed;
        ram_nominate(object, frequency);
        room = ram_begin_room(shelf, object, needed);
    }
    if (room == ROOM_PROMISED && object_progress(object).state == BODY_WHOLE)
        room = ram_make_room(shelf, NULL, needed) ? ROOM_MADE : ROOM_REFUSED;
    if (room == ROOM_REFUSED)
        ram_refuse(object);
    else if (room == ROOM_MADE && object->body)
        body_set_charge(object->body, &shelf->account, body_size);
    unlock(shelf);
    return room != ROOM_REFUSED;
}

void store_adopt(struct object *object)
{
    lock(object->shelf);
    if (object->body)
        body_set_charge(object->body, &object->shelf->account, body_footprint(object->body, 0));
    if (same_variant(object))
        ram_refuse(object);
    else
        insert_unless_purged(object, NULL);
    unlock(object->shelf);
}

bool shelf_has_room(struct shelf *shelf, uint64_t bytes)
{
    lock(shelf);
    bool has_room = ram_has_room(shelf, bytes);
    unlock(shelf);
    return has_room;
}

void store_write_back(struct object *object, double frequency)
{
    struct shelf *shelf = object->shelf;
    struct disk_entry *entry =
        deposit_open(shelf->rack, object, object_progress(object).arrived, frequency);
    if (!entry)
        return;
    /* Under the lock: whatever removes it from RAM looks at the disk afterwards. */
    lock(shelf);
    if (ram_holds(object))
        deposit_commit(entry, object);
    else
        deposit_abandon(entry, true);
    unlock(shelf);
}
