#include "store/disk/tier_copy.h"

#include <stdlib.h>

#include "base/clock.h"
#include "store/disk/index.h"
#include "store/disk/pending_write.h"
#include "store/disk/walk.h"
#include "store/ram/ram.h"

#define MOST_OFFERS 64

/* RAM is scanned this often, or less often if that would take more than a hundredth of a core. */
#define COUNT_INTERVAL SECOND
#define COUNT_SLEEP_FACTOR 100
#define LAST_COUNT_LIMIT (2 * SECOND)

struct tier_copier {
    struct disk *disk;
    struct loop *loop;
    struct task fill_ram;
    struct task promote;
    struct timer count;

    pthread_mutex_t lock; /* guards the offers */
    struct object *offers[MOST_OFFERS];
    size_t offer_count;
};

/* Promotion. */

/* Whether the object is still the disk's copy of its variant. */
static bool is_current(const struct object *object)
{
    struct site_disk *site = site_cache_disk(object->cache);
    struct object_parts parts = object_parts(object);
    struct disk_entry *entry = disk_index_lock_and_find(site, object);
    bool current = entry && entry->head_hash == head_hash_of(site->disk, &parts);
    disk_unlock(site->disk);
    return current;
}

static void promote_from_disk(struct disk *disk, const struct object *object, double frequency)
{
    struct object_parts parts = object_parts(object);
    uint64_t length = object_progress(object).arrived;
    struct body *body = length > OBJECT_INLINE_LIMIT ? body_create(NULL) : NULL;
    struct object *copy = body ? object_create(&parts, body) : NULL;
    if (copy)
        body_expect_length(body, (int64_t)length);
    if (copy && ram_begin_promotion(copy, length, frequency)) {
        bool read = true;
        for (uint64_t offset = 0; read && offset < length;)
            read = !disk->stopping &&
                   ram_reserve(copy, NULL, MIN(offset + DISK_READ_STEP, length), 0) &&
                   disk_read_body(object, &offset, body);
        body_end(body, read ? BODY_WHOLE : BODY_CUT);
        if (read && is_current(copy))
            ram_commit_promotion(copy);
        else
            ram_abandon(copy);
    }
    object_release(copy);
    body_release(body);
}

static void promote_whole(const struct object *object, double frequency)
{
    struct object_parts parts = object_parts(object);
    struct object *copy = object_compact(&parts, object);
    if (copy && ram_begin_promotion(copy, object_progress(copy).arrived, frequency))
        ram_commit_promotion(copy);
    object_release(copy);
}

static struct object *take_offer(struct tier_copier *tier_copier)
{
    mutex_lock(&tier_copier->lock);
    struct object *object =
        tier_copier->offer_count > 0 ? tier_copier->offers[--tier_copier->offer_count] : NULL;
    mutex_unlock(&tier_copier->lock);
    return object;
}

static void promote_offers(struct task *task)
{
    struct tier_copier *tier_copier = CONTAINER_OF(task, struct tier_copier, promote);
    ASSERT_ON_LOOP(tier_copier->loop);
    for (struct object *object; (object = take_offer(tier_copier));) {
        struct site_cache *cache = site_cache_retain(object->cache);
        promote_from_disk(tier_copier->disk, object, 0);
        object_release(object);
        site_cache_release(cache);
    }
}

void tier_copier_offer(struct tier_copier *tier_copier, struct object *object)
{
    if (object_progress(object).kept) {
        promote_whole(object, 0);
        return;
    }
    mutex_lock(&tier_copier->lock);
    if (tier_copier->offer_count < MOST_OFFERS)
        tier_copier->offers[tier_copier->offer_count++] = object_retain(object);
    mutex_unlock(&tier_copier->lock);
    task_post(&tier_copier->promote);
}

static bool promote_hot(void *context, struct object *object, double frequency)
{
    struct tier_copier *tier_copier = context;
    if (!object_progress(object).kept)
        promote_from_disk(tier_copier->disk, object, MAX(frequency, 1));
    else if (is_current(object))
        promote_whole(object, MAX(frequency, 1));
    promote_offers(&tier_copier->promote);
    return true;
}

static void promote_hottest(struct task *task)
{
    struct tier_copier *tier_copier = CONTAINER_OF(task, struct tier_copier, fill_ram);
    struct disk_visitor visitor = {ram_has_room, promote_hot, tier_copier, OBJECT_INLINE_LIMIT};
    disk_walk(tier_copier->disk, NULL, &visitor);
}

void tier_copier_fill_ram(struct tier_copier *tier_copier)
{
    if (tier_copier->disk->first_body_id > 1)
        task_post(&tier_copier->fill_ram);
}

/* Counting RAM's hits. */

struct hit_scan {
    struct site_disk *site;
    int64_t deadline; /* applies only once the disk is stopping */
    uint64_t latest_request;
};

/* Returns whether the disk has the object, or cannot take it now. */
static bool copy_hits_to_disk(struct site_disk *site, const struct object *object, double frequency)
{
    struct disk *disk = site->disk;
    uint16_t last_request = (uint16_t)object->usage.last_request | 1;
    unsigned range = hash_range_of(site_disk_key_hash(site, object_key(object)));
    struct disk_entry *entry = disk_index_lock_and_find(site, object);
    if (entry && entry->last_ram_request != last_request) {
        double missing = frequency - evict_frequency(disk->evict, &entry->usage);
        double least = entry->last_ram_request != 0;
        entry->last_ram_request = last_request;
        entry_count_requests(entry, MAX(missing + 0.5, least));
    }
    bool busy = disk->backlog > BACKLOG_LIMIT / 2 || disk->volume->failure ||
                !hash_range_is_loaded(disk, range);
    disk_unlock(disk);
    return entry || busy;
}

static void write_back(struct site_disk *site, struct object *object, double frequency)
{
    struct disk_entry *entry =
        pending_write_open(site, object, object_progress(object).arrived, frequency);
    if (!entry)
        return;
    /* Under the RAM lock, since whatever removes it from RAM looks at the disk afterwards. */
    ram_lock(object->cache);
    if (ram_contains(object))
        pending_write_commit(entry, object);
    else
        pending_write_abandon(entry, true);
    ram_unlock(object->cache);
}

/* An object that the disk refused or dropped at first is offered again when it gets more hits. */
static bool count_hits(void *context, struct object *object)
{
    struct hit_scan *scan = context;
    struct site_disk *site = scan->site;
    uint64_t last_request = object->usage.last_request;
    scan->latest_request = MAX(scan->latest_request, last_request);
    double frequency = ram_frequency(object);
    if (frequency > 1 && !copy_hits_to_disk(site, object, frequency) &&
        (last_request > site->latest_ram_request || site->disk->stopping))
        write_back(site, object, frequency);
    return !site->disk->stopping || clock_steady() < scan->deadline;
}

static void count_all_hits(struct disk *disk, int64_t deadline)
{
    struct site_disk **sites = disk_retain_sites(disk);
    for (struct site_disk **site = sites; site && *site; site++) {
        struct hit_scan scan = {*site, deadline, 0};
        site_cache_for_each((*site)->cache, count_hits, &scan);
        (*site)->latest_ram_request = scan.latest_request;
    }
    disk_release_sites(sites);
}

static void on_count_due(struct timer *timer)
{
    int64_t started = clock_steady();
    count_all_hits(CONTAINER_OF(timer, struct tier_copier, count)->disk, 0);
    timer_set(timer, MAX(COUNT_INTERVAL, COUNT_SLEEP_FACTOR * (clock_steady() - started)));
}

/* Starting and stopping. */

struct tier_copier *tier_copier_start(struct disk *disk)
{
    struct tier_copier *tier_copier = malloc(sizeof *tier_copier);
    struct loop *loop = tier_copier ? loop_create() : NULL;
    if (loop) {
        *tier_copier =
            (struct tier_copier){.disk = disk, .loop = loop, .lock = PTHREAD_MUTEX_INITIALIZER};
        task_init(&tier_copier->fill_ram, loop, promote_hottest);
        task_init(&tier_copier->promote, loop, promote_offers);
        timer_init(&tier_copier->count, loop, on_count_due);
        timer_set(&tier_copier->count, COUNT_INTERVAL);
        if (loop_start(loop, "tier-copier"))
            return tier_copier;
    }
    loop_destroy(loop);
    free(tier_copier);
    return NULL;
}

void tier_copier_stop(struct tier_copier *tier_copier)
{
    if (!tier_copier)
        return;
    loop_stop(tier_copier->loop);
    count_all_hits(tier_copier->disk, clock_steady() + LAST_COUNT_LIMIT);
    for (struct object *object; (object = take_offer(tier_copier));)
        object_release(object);
    timer_destroy(&tier_copier->count);
    loop_destroy(tier_copier->loop);
    free(tier_copier);
}
