#include "store/disk/refill.h"

#include <stdlib.h>

#include "base/clock.h"
#include "store/disk/catalogue.h"
#include "store/disk/roster.h"
#include "store/disk/sections.h"
#include "store/disk/walk.h"
#include "store/store.h"

#define MOST_OFFERS 64

/* RAM is looked through this often, or so seldom that it takes a hundredth of a core. */
#define COUNT_INTERVAL SECOND
#define COUNT_REST_FACTOR 100
#define LAST_COUNT_LIMIT (2 * SECOND)

struct refill {
    struct disk *disk;
    struct loop *loop;
    struct task begin;
    struct task raise;
    struct timer count;

    pthread_mutex_t lock;
    struct object *offers[MOST_OFFERS];
    size_t offer_count;
};

/* Going up. */

/* Whether the object is still the disk's copy of its variant. */
static bool is_current(const struct object *object)
{
    struct rack *rack = shelf_rack(object->shelf);
    struct object_parts parts = object_parts(object);
    struct disk_entry *entry = catalogue_lock_and_find(rack, object);
    bool current = entry && entry->head_hash == head_hash_of(rack->disk, &parts);
    disk_unlock(rack->disk);
    return current;
}

static void raise_from_disk(struct disk *disk, const struct object *object, double frequency)
{
    struct object_parts parts = object_parts(object);
    uint64_t length = object_progress(object).arrived;
    struct body *body = length > OBJECT_INLINE_LIMIT ? body_create(NULL) : NULL;
    struct object *copy = body ? object_create(&parts, body) : NULL;
    if (copy)
        body_expect(body, (int64_t)length);
    if (copy && store_admit(copy, length, frequency)) {
        bool read = true;
        for (uint64_t offset = 0; read && offset < length;)
            read = !disk->stopping &&
                   store_reserve(copy, NULL, MIN(offset + DISK_READ_STEP, length)) &&
                   disk_read_body(object, &offset, body);
        body_end(body, read ? BODY_WHOLE : BODY_CUT);
        if (read && is_current(copy))
            store_adopt(copy);
        else
            store_abandon(copy);
    }
    object_release(copy);
    body_release(body);
}

static void raise_whole(const struct object *object, double frequency)
{
    struct object_parts parts = object_parts(object);
    struct object *copy = object_settle(&parts, object);
    if (copy && store_admit(copy, object_progress(copy).arrived, frequency))
        store_adopt(copy);
    object_release(copy);
}

static struct object *take_offer(struct refill *refill)
{
    pthread_mutex_lock(&refill->lock);
    struct object *object = refill->offer_count > 0 ? refill->offers[--refill->offer_count] : NULL;
    pthread_mutex_unlock(&refill->lock);
    return object;
}

static void raise_offers(struct task *task)
{
    struct refill *refill = CONTAINER_OF(task, struct refill, raise);
    for (struct object *object; (object = take_offer(refill));) {
        struct shelf *shelf = shelf_retain(object->shelf);
        raise_from_disk(refill->disk, object, 0);
        object_release(object);
        shelf_release(shelf);
    }
}

void refill_offer(struct refill *refill, struct object *object)
{
    if (object_progress(object).kept) {
        raise_whole(object, 0);
        return;
    }
    pthread_mutex_lock(&refill->lock);
    if (refill->offer_count < MOST_OFFERS)
        refill->offers[refill->offer_count++] = object_retain(object);
    pthread_mutex_unlock(&refill->lock);
    task_post(&refill->raise);
}

static bool has_room(void *context UNUSED, struct shelf *shelf, uint64_t size)
{
    return shelf_has_room(shelf, size);
}

static bool raise_hot(void *context, struct object *object, double frequency)
{
    struct refill *refill = context;
    if (!object_progress(object).kept)
        raise_from_disk(refill->disk, object, MAX(frequency, 1));
    else if (is_current(object))
        raise_whole(object, MAX(frequency, 1));
    raise_offers(&refill->raise);
    return true;
}

static void raise_hottest(struct task *task)
{
    struct refill *refill = CONTAINER_OF(task, struct refill, begin);
    struct disk_visitor visitor = {has_room, raise_hot, refill, OBJECT_INLINE_LIMIT};
    disk_walk(refill->disk, NULL, &visitor);
}

void refill_begin(struct refill *refill)
{
    if (refill->disk->first_number > 1)
        task_post(&refill->begin);
}

/* Counting RAM's hits. */

struct count {
    struct rack *rack;
    int64_t deadline; /* once the disk is stopping */
    uint64_t latest_request;
};

/* Returns whether the disk has the object, or cannot take it now. */
static bool pass_hits_down(struct rack *rack, const struct object *object, double frequency)
{
    struct disk *disk = rack->disk;
    uint16_t last_request = (uint16_t)object->usage.last_request | 1;
    unsigned section = section_of(rack_key_hash(rack, object_key(object)));
    struct disk_entry *entry = catalogue_lock_and_find(rack, object);
    if (entry && entry->last_ram_request != last_request) {
        double missing = frequency - evict_frequency(disk->evict, &entry->usage);
        double least = entry->last_ram_request != 0;
        entry->last_ram_request = last_request;
        entry_touch(entry, MAX(missing + 0.5, least));
    }
    bool busy = disk->backlog > BACKLOG_LIMIT / 2 || disk->volume->trouble ||
                !section_is_read(disk, section);
    disk_unlock(disk);
    return entry || busy;
}

/* An object that the disk refused or dropped at first sight is offered again as it proves itself.
 */
static bool count_hits(void *context, struct object *object)
{
    struct count *count = context;
    struct rack *rack = count->rack;
    uint64_t last_request = object->usage.last_request;
    count->latest_request = MAX(count->latest_request, last_request);
    double frequency = store_frequency(object);
    if (frequency > 1 && !pass_hits_down(rack, object, frequency) &&
        (last_request > rack->latest_ram_request || rack->disk->stopping))
        store_write_back(object, frequency);
    return !rack->disk->stopping || clock_steady() < count->deadline;
}

static void count_all_hits(struct disk *disk, int64_t deadline)
{
    struct rack **racks = roster_hold(disk);
    for (struct rack **rack = racks; rack && *rack; rack++) {
        struct count count = {*rack, deadline, 0};
        shelf_each((*rack)->shelf, count_hits, &count);
        (*rack)->latest_ram_request = count.latest_request;
    }
    roster_let_go(racks);
}

static void on_count_due(struct timer *timer)
{
    int64_t started = clock_steady();
    count_all_hits(CONTAINER_OF(timer, struct refill, count)->disk, 0);
    timer_set(timer, MAX(COUNT_INTERVAL, COUNT_REST_FACTOR * (clock_steady() - started)));
}

/* The thread's life. */

struct refill *refill_start(struct disk *disk)
{
    struct refill *refill = malloc(sizeof *refill);
    struct loop *loop = refill ? loop_create() : NULL;
    if (loop) {
        *refill = (struct refill){.disk = disk, .loop = loop, .lock = PTHREAD_MUTEX_INITIALIZER};
        task_init(&refill->begin, loop, raise_hottest);
        task_init(&refill->raise, loop, raise_offers);
        timer_init(&refill->count, loop, on_count_due);
        timer_set(&refill->count, COUNT_INTERVAL);
        if (loop_start(loop, "disk-refill"))
            return refill;
    }
    loop_destroy(loop);
    free(refill);
    return NULL;
}

void refill_stop(struct refill *refill)
{
    if (!refill)
        return;
    loop_stop(refill->loop);
    count_all_hits(refill->disk, clock_steady() + LAST_COUNT_LIMIT);
    for (struct object *object; (object = take_offer(refill));)
        object_release(object);
    timer_destroy(&refill->count);
    loop_destroy(refill->loop);
    free(refill);
}
