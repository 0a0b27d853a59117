#include "store/disk/index.h"

#include <stdlib.h>

#include "base/hash.h"
#include "store/disk/pending_write.h"
#include "store/disk/write_op.h"
#include "store/ram/site_cache.h"

/* The most bytes that are evicted in one go, which bounds how long the lock is held. */
#define EVICTION_STEP (128 * KIB)

/* Up to this many requests are counted one at a time. With more, the entry is inserted afresh. */
#define MOST_HITS_REPLAYED 16

/* A frequency is saved again only once it is off by this factor, so few hits cause a write. */
#define FREQUENCY_TOLERANCE 1.9

uint64_t site_disk_key_hash(const struct site_disk *site, struct span key)
{
    return volume_hash(site->disk->volume, site->id, key);
}

uint64_t usage_key_of(const struct disk *disk, uint64_t key_hash, struct span variant)
{
    return variant.length > 0 ? volume_hash(disk->volume, key_hash, variant) : key_hash;
}

uint32_t head_hash_of(const struct disk *disk, const struct object_parts *parts)
{
    return (uint32_t)volume_hash(disk->volume, (uint64_t)parts->freshness.generated_at,
                                 parts->head);
}

/* The table grows by linear hashing, a bucket at a time, so no worker waits for a rehash. */

static struct disk_entry **bucket_at(const struct disk *disk, size_t index)
{
    return (struct disk_entry **)pages_at(&disk->buckets, index);
}

static size_t largest_power_of_two(size_t count)
{
    return (size_t)1 << (63 - __builtin_clzll(count));
}

static struct disk_entry **bucket_of(const struct disk *disk, uint64_t hash)
{
    size_t half = largest_power_of_two(disk->bucket_count);
    size_t index = hash & (2 * half - 1);
    return bucket_at(disk, index < disk->bucket_count ? index : index - half);
}

static void add_bucket(struct disk *disk)
{
    size_t count = disk->bucket_count;
    if (!pages_reserve(&disk->buckets, count + 1))
        return;
    struct disk_entry **end = bucket_at(disk, disk->bucket_count++);
    *end = NULL;
    if (count == 0)
        return;
    size_t half = largest_power_of_two(count);
    for (struct disk_entry **link = bucket_at(disk, count - half), *entry; (entry = *link);) {
        if (entry->key_hash & half) {
            *link = entry->next;
            entry->next = NULL;
            *end = entry;
            end = &entry->next;
        } else {
            link = &entry->next;
        }
    }
}

static bool bucket_insert(struct disk *disk, struct disk_entry *entry)
{
    ASSERT(!entry->hashed);
    if (disk->hashed_count >= disk->bucket_count)
        add_bucket(disk);
    if (disk->bucket_count == 0)
        return false;
    struct disk_entry **bucket = bucket_of(disk, entry->key_hash);
    entry->next = *bucket;
    *bucket = entry;
    entry->hashed = true;
    disk->hashed_count++;
    return true;
}

static void bucket_remove(struct disk *disk, struct disk_entry *entry)
{
    struct disk_entry **link = bucket_of(disk, entry->key_hash);
    while (*link != entry)
        link = &(*link)->next;
    *link = entry->next;
    disk->hashed_count--;
}

struct disk_entry *disk_index_next(struct site_disk *site, uint64_t key_hash,
                                   struct disk_entry *entry)
{
    ASSERT_LOCKED(&site->disk->lock);
    if (site->disk->bucket_count == 0)
        return NULL;
    entry = entry ? entry->next : *bucket_of(site->disk, key_hash);
    while (entry && (entry->key_hash != key_hash || entry->site != site))
        entry = entry->next;
    return entry;
}

struct disk_entry *disk_index_find(struct site_disk *site, uint64_t key_hash, uint64_t usage_key)
{
    struct disk_entry *entry = NULL;
    while ((entry = disk_index_next(site, key_hash, entry)) &&
           (entry->state != ENTRY_LIVE || entry->usage.key != usage_key))
        continue;
    return entry;
}

struct disk_entry *disk_index_lock_and_find(struct site_disk *site, const struct object *object)
{
    uint64_t key_hash = site_disk_key_hash(site, object_key(object));
    uint64_t usage_key = usage_key_of(site->disk, key_hash, object_variant(object));
    disk_lock(site->disk);
    return disk_index_find(site, key_hash, usage_key);
}

uint64_t disk_index_key_version(struct site_disk *site, uint64_t key_hash)
{
    if (!hash_range_is_loaded(site->disk, hash_range_of(key_hash)))
        return UINT64_MAX;
    uint64_t version = 0;
    for (struct disk_entry *entry = NULL; (entry = disk_index_next(site, key_hash, entry));) {
        if (entry->state == ENTRY_LIVE)
            version += entry->usage.key ^ (uint64_t)entry->version.fetch_stamp ^ entry->head_hash;
    }
    return version;
}

void disk_index_for_each(const struct disk *disk,
                         void (*visit)(void *context, const struct disk_entry *entry),
                         void *context)
{
    ASSERT_LOCKED(&disk->lock);
    for (size_t i = 0; i < disk->bucket_count; i++) {
        for (const struct disk_entry *entry = *bucket_at(disk, i); entry; entry = entry->next)
            visit(context, entry);
    }
}

/* Entries. */

struct disk_entry *entry_create(struct site_disk *site, uint64_t key_hash)
{
    struct disk_entry *entry = malloc(sizeof *entry);
    if (!entry)
        return NULL;
    *entry = (struct disk_entry){.site = site, .key_hash = key_hash, .references = 1};
    if (site->cache)
        site_cache_retain(site->cache);
    return entry;
}

static void destroy(struct disk_entry *entry)
{
    ASSERT_LOCKED(&entry->site->disk->lock);
    ASSERT(entry->references == 0 && !entry->queued);
    if (entry->hashed)
        bucket_remove(entry->site->disk, entry);
    site_cache_release(entry->site->cache);
    free(entry);
}

/* Handles the loss of the last reference. No other thread can take a new one, since the entry is
 * not live. */
static void erase_or_destroy(struct disk_entry *entry)
{
    ASSERT(entry->state != ENTRY_LIVE);
    ASSERT(!(entry->erased && entry->pending));
    if (entry->erased)
        destroy(entry);
    else
        entry_queue_write(entry);
}

/* Returns whether it was the last. */
static bool drop_reference(struct disk_entry *entry)
{
    unsigned before = entry->references--;
    ASSERT(before > 0);
    return before == 1;
}

void entry_release_locked(struct disk_entry *entry)
{
    ASSERT_LOCKED(&entry->site->disk->lock);
    if (drop_reference(entry))
        erase_or_destroy(entry);
}

void entry_release(struct disk_entry *entry)
{
    struct disk *disk = entry->site->disk;
    ASSERT_UNLOCKED(&disk->lock);
    if (!drop_reference(entry))
        return;
    disk_lock(disk);
    erase_or_destroy(entry);
    disk_unlock(disk);
}

static void count_bytes(struct site_disk *site, int64_t change)
{
    site->stats.bytes += (uint64_t)change;
    site->disk->stats.bytes += (uint64_t)change;
    site->disk->free_bytes -= change;
}

void entry_resize(struct disk_entry *entry, uint64_t size)
{
    ASSERT_LOCKED(&entry->site->disk->lock);
    ASSERT(entry->state == ENTRY_FILLING);
    count_bytes(entry->site, (int64_t)(size - entry->usage.size));
    entry->usage.size = size;
}

static void put_in_slot(struct disk_entry *entry, size_t slot)
{
    *(struct disk_entry **)pages_at(&entry->site->entries, slot) = entry;
    entry->slot = (uint32_t)slot;
}

/* entry_remove for an entry that is not in the replacement policy. */
static void entry_mark_removed(struct disk_entry *entry)
{
    ASSERT(entry->state != ENTRY_REMOVED);
    struct site_disk *site = entry->site;
    bool was_live = entry->state == ENTRY_LIVE;
    count_bytes(site, -(int64_t)entry->usage.size);
    entry->state = ENTRY_REMOVED;
    write_queue_count_discarding(entry);
    entry_queue_write(entry);
    if (!was_live)
        return;
    ASSERT(site_disk_entry(site, entry->slot) == entry);
    /* The last entry fills the slot, so a walk from the end misses none. */
    put_in_slot(site_disk_entry(site, site->stats.objects - 1), entry->slot);
    site->stats.objects--;
    pages_trim(&site->entries, site->stats.objects);
    site->disk->stats.objects--;
    bool was_last = drop_reference(entry);
    ASSERT(!was_last); /* the write queue has one */
}

void entry_remove(struct disk_entry *entry)
{
    ASSERT_LOCKED(&entry->site->disk->lock);
    if (entry->state == ENTRY_LIVE)
        evict_remove(entry->site->disk->evict, &entry->usage);
    if (entry->state != ENTRY_REMOVED)
        entry_mark_removed(entry);
}

void entry_mark_broken(struct disk_entry *entry)
{
    if (entry->state != ENTRY_REMOVED && entry->pending)
        site_disk_count_dropped(entry->site);
    entry->broken = true;
    entry_remove(entry);
    entry_queue_write(entry);
}

/* If the key has VARIANT_LIMIT variants already, returns the least used. Otherwise NULL. */
static struct disk_entry *surplus_variant(struct site_disk *site, uint64_t key_hash)
{
    struct disk_entry *victim = NULL;
    double least = 0;
    size_t count = 0;
    for (struct disk_entry *entry = NULL; (entry = disk_index_next(site, key_hash, entry));) {
        if (entry->state != ENTRY_LIVE)
            continue;
        double use = evict_recent_use(site->disk->evict, &entry->usage);
        if (count++ == 0 || use <= least) {
            victim = entry;
            least = use;
        }
    }
    return count >= VARIANT_LIMIT ? victim : NULL;
}

static bool insert_in_policy(struct disk_entry *entry)
{
    struct evict *evict = entry->site->disk->evict;
    struct disk_entry *existing = disk_index_find(entry->site, entry->key_hash, entry->usage.key);
    if (existing) {
        if (object_version_is_later(existing->version, entry->version))
            return false; /* a slow fetch must not undo a later one */
        evict_replace(evict, &existing->usage, &entry->usage);
        entry_mark_removed(existing);
        return true;
    }
    struct disk_entry *surplus = surplus_variant(entry->site, entry->key_hash);
    if (surplus)
        entry_remove(surplus);
    return evict_insert(evict, &entry->usage);
}

bool entry_publish(struct disk_entry *entry)
{
    ASSERT_LOCKED(&entry->site->disk->lock);
    ASSERT(entry->state == ENTRY_FILLING);
    struct site_disk *site = entry->site;
    if (!site->open || !bucket_insert(site->disk, entry) || !insert_in_policy(entry)) {
        entry_mark_removed(entry);
        return false;
    }
    if (!pages_reserve(&site->entries, site->stats.objects + 1)) {
        evict_remove(site->disk->evict, &entry->usage);
        entry_mark_removed(entry);
        return false;
    }
    put_in_slot(entry_retain(entry), site->stats.objects++);
    site->disk->stats.objects++;
    entry->state = ENTRY_LIVE;
    return true;
}

void entry_save_frequency_if_changed(struct disk_entry *entry)
{
    ASSERT_LOCKED(&entry->site->disk->lock);
    ASSERT(entry->state == ENTRY_LIVE);
    struct disk *disk = entry->site->disk;
    double now = evict_frequency(disk->evict, &entry->usage);
    double saved = entry->saved_frequency;
    if (MAX(now, saved) >= FREQUENCY_TOLERANCE * MAX(MIN(now, saved), 1) &&
        !write_queue_is_long(disk))
        entry_queue_write(entry);
}

void entry_count_requests(struct disk_entry *entry, double requests)
{
    ASSERT_LOCKED(&entry->site->disk->lock);
    ASSERT(entry->state == ENTRY_LIVE);
    struct evict *evict = entry->site->disk->evict;
    if (requests <= MOST_HITS_REPLAYED) {
        for (int i = 0; i < (int)requests; i++)
            evict_hit(evict, &entry->usage);
    } else {
        requests += evict_frequency(evict, &entry->usage);
        evict_remove(evict, &entry->usage);
        evict_seed(evict, &entry->usage, requests);
        if (!evict_insert(evict, &entry->usage)) {
            entry_mark_removed(entry);
            return;
        }
    }
    entry_save_frequency_if_changed(entry);
}

/* Eviction. */

static struct disk_entry *entry_of(const struct evict_entry *usage)
{
    return CONTAINER_OF(usage, struct disk_entry, usage);
}

static void drop_victim(struct evict_entry *victim, void *context UNUSED)
{
    ASSERT(entry_of(victim)->state == ENTRY_LIVE);
    struct site_disk *site = entry_of(victim)->site;
    site->stats.evictions++;
    site->disk->stats.evictions++;
    entry_mark_removed(entry_of(victim));
}

static bool belongs_to_site(const struct evict_entry *resident, void *site)
{
    return entry_of(resident)->site == site;
}

static struct evict_entry *draw_from_site(void *context)
{
    struct site_disk *site = context;
    if (site->stats.objects == 0)
        return NULL;
    uint64_t number = hash_extend(++site->disk->draws, SPAN(""));
    return &site_disk_entry(site, number % site->stats.objects)->usage;
}

/* These two evict what `bytes` more would put over the limit, but no more than `most`. */

static bool evict_from_site(struct site_disk *site, struct evict_entry *candidate, uint64_t bytes,
                            uint64_t most)
{
    static const struct evict_filter own = {.allows = belongs_to_site, .draw = draw_from_site};
    uint64_t needed = site->stats.bytes + bytes;
    return site->stats.limit == 0 || needed <= site->stats.limit ||
           evict_make_room_among(site->disk->evict, candidate,
                                 MIN(needed - site->stats.limit, most), &own, drop_victim, site);
}

static bool evict_from_any_site(struct disk *disk, struct evict_entry *candidate, uint64_t bytes,
                                uint64_t most)
{
    int64_t excess = (int64_t)bytes - disk->free_bytes;
    return excess <= 0 ||
           evict_make_room(disk->evict, candidate, MIN((uint64_t)excess, most), drop_victim, NULL);
}

bool disk_index_make_room(struct site_disk *site, struct disk_entry *candidate, uint64_t bytes)
{
    ASSERT_LOCKED(&site->disk->lock);
    uint64_t most = MIN(bytes, EVICTION_STEP);
    return evict_from_site(site, &candidate->usage, bytes, most) &&
           evict_from_any_site(site->disk, &candidate->usage, bytes, most);
}

bool disk_index_evict_excess(struct disk *disk)
{
    ASSERT_LOCKED(&disk->lock);
    uint64_t before = disk->stats.evictions;
    struct site_disk *site;
    TAILQ_FOREACH (site, &disk->sites, link) {
        if (!evict_from_site(site, NULL, 0, EVICTION_STEP))
            evict_from_site(site, NULL, 0, 1);
        if (disk->stats.evictions != before)
            return true;
    }
    if (!evict_from_any_site(disk, NULL, 0, EVICTION_STEP))
        evict_from_any_site(disk, NULL, 0, 1);
    return disk->stats.evictions != before;
}

/* Shutdown. */

static void release_without_erasing(struct disk_entry *entry)
{
    if (drop_reference(entry))
        destroy(entry);
}

void disk_index_free(struct disk *disk)
{
    disk_lock(disk);
    for (struct disk_entry *entry; (entry = write_queue_take(disk));) {
        struct pending_write *pending = pending_write_detach(entry);
        disk_unlock(disk);
        pending_write_free(pending);
        disk_lock(disk);
        release_without_erasing(entry);
    }
    for (size_t i = 0; i < disk->bucket_count; i++) {
        for (struct disk_entry *entry = *bucket_at(disk, i), *next; entry; entry = next) {
            next = entry->next;
            if (entry->state == ENTRY_LIVE)
                release_without_erasing(entry);
        }
    }
    pages_trim(&disk->buckets, 0);
    disk_unlock(disk);
}
