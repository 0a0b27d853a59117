#include "store/disk/catalogue.h"

#include <stdlib.h>

#include "store/disk/chore.h"
#include "store/disk/sections.h"
#include "store/disk/writer.h"
#include "store/store.h"

#define MANY_CHORES 4096

/* More requests than this are not played one by one. */
#define MOST_HITS_PLAYED 16

/* A frequency is saved again once it is off by this factor, so few hits cause a write. */
#define FREQUENCY_TOLERANCE 1.9

uint64_t rack_key_hash(const struct rack *rack, struct span key)
{
    return volume_hash(rack->disk->volume, rack->tenure, key);
}

uint64_t usage_key_of(const struct disk *disk, uint64_t key_hash, struct span variant)
{
    return variant.length > 0 ? volume_hash(disk->volume, key_hash, variant) : key_hash;
}

uint32_t head_hash_of(const struct disk *disk, const struct object_parts *parts)
{
    return (uint32_t)volume_hash(disk->volume, (uint64_t)parts->freshness.born, parts->head);
}

/* The table grows by linear hashing, a bucket at a time, so that it never holds a worker up. */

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

static bool hash_in(struct disk *disk, struct disk_entry *entry)
{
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

static void hash_out(struct disk *disk, struct disk_entry *entry)
{
    struct disk_entry **link = bucket_of(disk, entry->key_hash);
    while (*link != entry)
        link = &(*link)->next;
    *link = entry->next;
    disk->hashed_count--;
}

struct disk_entry *catalogue_next(struct rack *rack, uint64_t key_hash, struct disk_entry *entry)
{
    if (rack->disk->bucket_count == 0)
        return NULL;
    entry = entry ? entry->next : *bucket_of(rack->disk, key_hash);
    while (entry && (entry->key_hash != key_hash || entry->rack != rack))
        entry = entry->next;
    return entry;
}

struct disk_entry *catalogue_find(struct rack *rack, uint64_t key_hash, uint64_t usage_key)
{
    struct disk_entry *entry = NULL;
    while ((entry = catalogue_next(rack, key_hash, entry)) &&
           (entry->state != ENTRY_LISTED || entry->usage.key != usage_key))
        continue;
    return entry;
}

struct disk_entry *catalogue_lock_and_find(struct rack *rack, const struct object *object)
{
    uint64_t key_hash = rack_key_hash(rack, object_key(object));
    uint64_t usage_key = usage_key_of(rack->disk, key_hash, object_variant(object));
    disk_lock(rack->disk);
    return catalogue_find(rack, key_hash, usage_key);
}

uint64_t catalogue_version(struct rack *rack, uint64_t key_hash)
{
    if (!section_is_read(rack->disk, section_of(key_hash)))
        return UINT64_MAX;
    uint64_t version = 0;
    for (struct disk_entry *entry = NULL; (entry = catalogue_next(rack, key_hash, entry));) {
        if (entry->state == ENTRY_LISTED)
            version += entry->usage.key ^ (uint64_t)entry->edition.begun ^ entry->head_hash;
    }
    return version;
}

void catalogue_each(const struct disk *disk,
                    void (*visit)(void *context, const struct disk_entry *entry), void *context)
{
    for (size_t i = 0; i < disk->bucket_count; i++) {
        for (const struct disk_entry *entry = *bucket_at(disk, i); entry; entry = entry->next)
            visit(context, entry);
    }
}

/* Chores. */

/* Counts the room that a queued chore is about to free. A stream that is still being written for
 * its clients frees none: it needs room first, and would wait for its own for ever. */
static void count_discarding(struct disk_entry *entry)
{
    const struct deposit *deposit = entry->deposit;
    bool writing = deposit && deposit->streams && deposit->source && !entry_is_lost(entry);
    bool discarding = entry->queued && entry->state == ENTRY_GONE && !writing;
    if (discarding != entry->discarding)
        entry->rack->disk->discarding += discarding ? entry->usage.size : -entry->usage.size;
    entry->discarding = discarding;
}

void entry_queue(struct disk_entry *entry)
{
    struct disk *disk = entry->rack->disk;
    if (entry->queued)
        return;
    entry_retain(entry)->queued = true;
    entry->next_chore = NULL;
    *(disk->first_chore ? &disk->last_chore->next_chore : &disk->first_chore) = entry;
    disk->last_chore = entry;
    disk->chores_queued++;
    count_discarding(entry);
    writer_rouse(disk);
}

struct disk_entry *chores_take(struct disk *disk)
{
    struct disk_entry *entry = disk->first_chore;
    if (!entry)
        return NULL;
    disk->first_chore = entry->next_chore;
    disk->chores_taken++;
    entry->queued = false;
    count_discarding(entry);
    return entry;
}

bool chores_are_many(const struct disk *disk)
{
    return disk->chores_queued - disk->chores_taken > MANY_CHORES;
}

void milestone_set(struct disk *disk, struct milestone *milestone)
{
    *milestone = (struct milestone){disk->chores_queued, disk->failures};
}

bool milestone_is_passed(struct disk *disk, struct milestone *milestone)
{
    if (milestone->failures != disk->failures) /* its chores have gone to the back of the queue */
        milestone_set(disk, milestone);
    return disk->chores_done >= milestone->position;
}

/* An entry's life. */

struct disk_entry *entry_create(struct rack *rack, uint64_t key_hash)
{
    struct disk_entry *entry = malloc(sizeof *entry);
    if (!entry)
        return NULL;
    *entry = (struct disk_entry){.rack = rack, .key_hash = key_hash, .references = 1};
    if (rack->shelf)
        shelf_retain(rack->shelf);
    return entry;
}

static void destroy(struct disk_entry *entry)
{
    if (entry->hashed)
        hash_out(entry->rack->disk, entry);
    shelf_release(entry->rack->shelf);
    free(entry);
}

/* Only an entry that is gone can lose its last reference, and nothing finds one of those. */
static void dispose(struct disk_entry *entry)
{
    if (entry->erased)
        destroy(entry);
    else
        entry_queue(entry);
}

void entry_release_locked(struct disk_entry *entry)
{
    if (--entry->references == 0)
        dispose(entry);
}

void entry_release(struct disk_entry *entry)
{
    struct disk *disk = entry->rack->disk;
    if (--entry->references > 0)
        return;
    disk_lock(disk);
    dispose(entry);
    disk_unlock(disk);
}

static void count_bytes(struct rack *rack, int64_t change)
{
    rack->figures.bytes += (uint64_t)change;
    rack->disk->figures.bytes += (uint64_t)change;
    rack->disk->room -= change;
}

void entry_resize(struct disk_entry *entry, uint64_t size)
{
    count_bytes(entry->rack, (int64_t)(size - entry->usage.size));
    entry->usage.size = size;
}

static void place(struct disk_entry *entry, size_t slot)
{
    *(struct disk_entry **)pages_at(&entry->rack->entries, slot) = entry;
    entry->slot = (uint32_t)slot;
}

void entry_let_go(struct disk_entry *entry)
{
    struct rack *rack = entry->rack;
    bool was_listed = entry->state == ENTRY_LISTED;
    count_bytes(rack, -(int64_t)entry->usage.size);
    entry->state = ENTRY_GONE;
    count_discarding(entry);
    entry_queue(entry);
    if (!was_listed)
        return;
    /* The last takes its place, so a walk from the end misses nobody. */
    place(rack_entry(rack, --rack->figures.objects), entry->slot);
    pages_trim(&rack->entries, rack->figures.objects);
    rack->disk->figures.objects--;
    entry->references--;
}

void entry_unlist(struct disk_entry *entry)
{
    if (entry->state == ENTRY_LISTED)
        evict_remove(entry->rack->disk->evict, &entry->usage);
    if (entry->state != ENTRY_GONE)
        entry_let_go(entry);
}

/* The least used variant of a key that has as many as it may, or else NULL. */
static struct disk_entry *surplus_variant(struct rack *rack, uint64_t key_hash)
{
    struct disk_entry *victim = NULL;
    double least = 0;
    size_t count = 0;
    for (struct disk_entry *entry = NULL; (entry = catalogue_next(rack, key_hash, entry));) {
        if (entry->state != ENTRY_LISTED)
            continue;
        double use = evict_recent_use(rack->disk->evict, &entry->usage);
        if (count++ == 0 || use <= least) {
            victim = entry;
            least = use;
        }
    }
    return count >= VARIANT_LIMIT ? victim : NULL;
}

static bool take_place(struct disk_entry *entry)
{
    struct evict *evict = entry->rack->disk->evict;
    struct disk_entry *rival = catalogue_find(entry->rack, entry->key_hash, entry->usage.key);
    if (rival) {
        if (edition_is_later(rival->edition, entry->edition))
            return false; /* a slow fetch must not undo a later one */
        evict_replace(evict, &rival->usage, &entry->usage);
        entry_let_go(rival);
        return true;
    }
    struct disk_entry *surplus = surplus_variant(entry->rack, entry->key_hash);
    if (surplus)
        entry_unlist(surplus);
    return evict_insert(evict, &entry->usage);
}

bool entry_list(struct disk_entry *entry)
{
    struct rack *rack = entry->rack;
    if (!rack->open || !hash_in(rack->disk, entry) || !take_place(entry)) {
        entry_let_go(entry);
        return false;
    }
    if (!pages_reserve(&rack->entries, rack->figures.objects + 1)) {
        evict_remove(rack->disk->evict, &entry->usage);
        entry_let_go(entry);
        return false;
    }
    place(entry_retain(entry), rack->figures.objects++);
    rack->disk->figures.objects++;
    entry->state = ENTRY_LISTED;
    return true;
}

void entry_review_frequency(struct disk_entry *entry)
{
    struct disk *disk = entry->rack->disk;
    double now = evict_frequency(disk->evict, &entry->usage);
    double saved = entry->saved_frequency;
    if (MAX(now, saved) >= FREQUENCY_TOLERANCE * MAX(MIN(now, saved), 1) && !chores_are_many(disk))
        entry_queue(entry);
}

void entry_touch(struct disk_entry *entry, double requests)
{
    struct evict *evict = entry->rack->disk->evict;
    if (requests <= MOST_HITS_PLAYED) {
        for (int i = 0; i < (int)requests; i++)
            evict_hit(evict, &entry->usage);
    } else {
        requests += evict_frequency(evict, &entry->usage);
        evict_remove(evict, &entry->usage);
        evict_seed(evict, &entry->usage, requests);
        if (!evict_insert(evict, &entry->usage)) {
            entry_let_go(entry);
            return;
        }
    }
    entry_review_frequency(entry);
}

static void forget(struct disk_entry *entry)
{
    if (--entry->references == 0)
        destroy(entry);
}

void catalogue_free(struct disk *disk)
{
    for (struct disk_entry *entry; (entry = chores_take(disk));) {
        deposit_end(entry);
        forget(entry);
    }
    for (size_t i = 0; i < disk->bucket_count; i++) {
        for (struct disk_entry *entry = *bucket_at(disk, i), *next; entry; entry = next) {
            next = entry->next;
            if (entry->state == ENTRY_LISTED)
                forget(entry);
        }
    }
    pages_trim(&disk->buckets, 0);
}
