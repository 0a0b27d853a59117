#include "store/disk/promote.h"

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

struct promoter {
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

static struct object *take_offer(struct promoter *promoter)
{
    mutex_lock(&promoter->lock);
    struct object *object =
        promoter->offer_count > 0 ? promoter->offers[--promoter->offer_count] : NULL;
    mutex_unlock(&promoter->lock);
    return object;
}

static void promote_offers(struct task *task)
{
    struct promoter *promoter = CONTAINER_OF(task, struct promoter, promote);
    ASSERT_ON_LOOP(promoter->loop);
    for (struct object *object; (object = take_offer(promoter));) {
        struct site_cache *cache = site_cache_retain(object->cache);
        promote_from_disk(promoter->disk, object, 0);
        object_release(object);
        site_cache_release(cache);
    }
}

void promoter_offer(struct promoter *promoter, struct object *object)
{
    if (object_progress(object).kept) {
        promote_whole(object, 0);
        return;
    }
    mutex_lock(&promoter->lock);
    if (promoter->offer_count < MOST_OFFERS)
        promoter->offers[promoter->offer_count++] = object_retain(object);
    mutex_unlock(&promoter->lock);
    task_post(&promoter->promote);
}

static bool promote_hot(void *context, struct object *object, double frequency)
{
    struct promoter *promoter = context;
    if (!object_progress(object).kept)
        promote_from_disk(promoter->disk, object, MAX(frequency, 1));
    else if (is_current(object))
        promote_whole(object, MAX(frequency, 1));
    promote_offers(&promoter->promote);
    return true;
}

static void promote_hottest(struct task *task)
{
    struct promoter *promoter = CONTAINER_OF(task, struct promoter, fill_ram);
    struct disk_visitor visitor = {ram_has_room, promote_hot, promoter, OBJECT_INLINE_LIMIT};
    disk_walk(promoter->disk, NULL, &visitor);
}

void promoter_fill_ram(struct promoter *promoter)
{
    if (promoter->disk->first_body_id > 1)
        task_post(&promoter->fill_ram);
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
    count_all_hits(CONTAINER_OF(timer, struct promoter, count)->disk, 0);
    timer_set(timer, MAX(COUNT_INTERVAL, COUNT_SLEEP_FACTOR * (clock_steady() - started)));
}

/* Starting and stopping. */

struct promoter *promoter_start(struct disk *disk)
{
    struct promoter *promoter = malloc(sizeof *promoter);
    struct loop *loop = promoter ? loop_create() : NULL;
    if (loop) {
        *promoter =
            (struct promoter){.disk = disk, .loop = loop, .lock = PTHREAD_MUTEX_INITIALIZER};
        task_init(&promoter->fill_ram, loop, promote_hottest);
        task_init(&promoter->promote, loop, promote_offers);
        timer_init(&promoter->count, loop, on_count_due);
        timer_set(&promoter->count, COUNT_INTERVAL);
        if (loop_start(loop, "disk-refill"))
            return promoter;
    }
    loop_destroy(loop);
    free(promoter);
    return NULL;
}

void promoter_stop(struct promoter *promoter)
{
    if (!promoter)
        return;
    loop_stop(promoter->loop);
    count_all_hits(promoter->disk, clock_steady() + LAST_COUNT_LIMIT);
    for (struct object *object; (object = take_offer(promoter));)
        object_release(object);
    timer_destroy(&promoter->count);
    loop_destroy(promoter->loop);
    free(promoter);
}
