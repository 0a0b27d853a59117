#include "store/disk/deposit.h"

#include <stdlib.h>

#include "store/disk/catalogue.h"
#include "store/disk/feed.h"
#include "store/disk/record.h"
#include "store/disk/room.h"
#include "store/disk/writer.h"
#include "store/store.h"

bool disk_is_behind(struct disk *disk)
{
    disk_lock(disk);
    bool behind = disk->backlog > BACKLOG_LIMIT / 2;
    disk_unlock(disk);
    return behind;
}

static struct deposit *attach_deposit(struct disk_entry *entry)
{
    if (!entry->deposit && (entry->deposit = calloc(1, sizeof *entry->deposit)))
        entry->deposit->entry = entry;
    return entry->deposit;
}

static uint64_t footprint_of(const struct disk_entry *entry, const struct object *object,
                             uint64_t length)
{
    struct object_parts parts = object_parts(object);
    return record_footprint(entry->rack->disk->volume, &parts, length);
}

/* A larger body is in RAM's account, or else is a stream. */
static size_t backlog_of(const struct object *object, uint64_t length)
{
    return sizeof(struct deposit) + object_footprint(object) +
           (object->body ? MIN(length, STREAM_WINDOW) : 0);
}

static bool could_ever_hold(const struct rack *rack, uint64_t size)
{
    return size <= rack->disk->target && (rack->figures.limit == 0 || size <= rack->figures.limit);
}

static void set_backlog(struct deposit *deposit, size_t backlog)
{
    struct disk *disk = deposit->entry->rack->disk;
    disk->backlog += backlog - deposit->backlog;
    deposit->backlog = backlog;
    if (disk->backlog > BACKLOG_LIMIT / 4 && disk->first_chore)
        writer_hurry(disk);
}

static void reserve(struct disk_entry *entry, const struct object *fill, uint64_t length)
{
    struct deposit *deposit = entry->deposit;
    uint64_t size = footprint_of(entry, fill, length);
    uint64_t written = entry->usage.size - deposit->unwritten;
    uint64_t unwritten = size > written ? size - written : 0;
    entry->rack->disk->unwritten += unwritten - deposit->unwritten;
    deposit->unwritten = unwritten;
    entry_resize(entry, size);
    set_backlog(deposit, backlog_of(fill, length));
}

static bool admit(struct disk_entry *entry, const struct object *fill, uint64_t length,
                  double frequency)
{
    struct rack *rack = entry->rack;
    struct disk *disk = rack->disk;
    uint64_t size = footprint_of(entry, fill, length);
    if (disk->backlog > BACKLOG_LIMIT || disk->volume->trouble || disk->volume->lent ||
        !attach_deposit(entry)) {
        rack_count_dropped(rack);
        return false;
    }
    struct disk_entry *rival = catalogue_find(rack, entry->key_hash, entry->usage.key);
    entry->usage.size = size;
    if (frequency > 0)
        evict_seed(disk->evict, &entry->usage, frequency);
    else
        evict_miss(disk->evict, &entry->usage);
    /* A new version is worth what the old one is, and will free that one's room. */
    bool admitted =
        rack->open && could_ever_hold(rack, size) &&
        (rival ? size <= rival->usage.size || room_make(rack, rival, size - rival->usage.size)
               : room_make(rack, entry, size));
    if (!admitted)
        evict_refuse(disk->evict, &entry->usage);
    entry->usage.size = 0;
    if (admitted)
        reserve(entry, fill, length);
    return admitted;
}

struct disk_entry *deposit_open(struct rack *rack, const struct object *fill, uint64_t length,
                                double frequency)
{
    struct disk *disk = rack->disk;
    struct disk_entry *entry = entry_create(rack, rack_key_hash(rack, object_key(fill)));
    if (!entry)
        return NULL;
    entry->usage.key = usage_key_of(disk, entry->key_hash, object_variant(fill));
    disk_lock(disk);
    bool admitted = admit(entry, fill, length, frequency);
    if (!admitted) {
        free(entry->deposit);
        entry->erased = true;
        entry_release_locked(entry);
    }
    disk_unlock(disk);
    return admitted ? entry : NULL;
}

bool deposit_grow(struct disk_entry *entry, const struct object *fill, uint64_t length)
{
    uint64_t size = footprint_of(entry, fill, length);
    if (size <= entry->usage.size)
        return !entry->broken;
    disk_lock(entry->rack->disk);
    bool held = !entry->broken && could_ever_hold(entry->rack, size);
    if (held)
        reserve(entry, fill, length);
    disk_unlock(entry->rack->disk);
    return held;
}

void deposit_stream(struct disk_entry *entry, struct object *fill)
{
    struct disk *disk = entry->rack->disk;
    struct deposit *deposit = entry->deposit;
    writer_init_wake(disk, &deposit->wake);
    body_attach(fill->body, &deposit->reader, &deposit->wake);
    feed_back(fill->body, entry);
    disk_lock(disk);
    deposit->source = object_retain(fill);
    deposit->streams = true;
    task_post(&deposit->wake);
    disk_unlock(disk);
    body_stream(fill->body);
}

struct object *deposit_head(struct disk_entry *entry, struct object *head)
{
    struct deposit *deposit = attach_deposit(entry);
    if (!deposit) {
        entry_unlist(entry);
        return head;
    }
    struct object_parts parts = object_parts(head);
    struct object *before = deposit->object;
    deposit->object = head;
    entry->edition = object_edition(head);
    entry->head_hash = head_hash_of(entry->rack->disk, &parts);
    entry_queue(entry);
    set_backlog(deposit, MAX(deposit->backlog, backlog_of(head, 0)));
    return before;
}

bool deposit_commit(struct disk_entry *entry, struct object *fill)
{
    struct disk *disk = entry->rack->disk;
    /* A copy, since an object that RAM evicts would go on counting there while it waits here. */
    struct object *object = object_copy(fill);
    uint64_t length = object_progress(fill).arrived;
    disk_lock(disk);
    /* Judged under the lock, so that no sweep can pass between the verdict and the listing. */
    bool listed = object && !entry_is_lost(entry) && !store_is_purged(object);
    if (listed) {
        reserve(entry, object, length);
        entry->edition = object_edition(object);
        listed = entry_list(entry);
    }
    if (listed) {
        if (!entry->deposit->streams)
            entry->deposit->source = object_retain(object);
        object = deposit_head(entry, object);
    } else {
        entry_unlist(entry);
    }
    entry_release_locked(entry);
    disk_unlock(disk);
    object_release(object);
    return listed;
}

void deposit_abandon(struct disk_entry *entry, bool whole)
{
    struct disk *disk = entry->rack->disk;
    disk_lock(disk);
    if (!whole)
        entry->broken = true;
    entry_unlist(entry);
    entry_release_locked(entry);
    disk_unlock(disk);
}

bool deposit_renew(struct rack *rack, struct object *renewed, const struct object *predecessor)
{
    struct disk *disk = rack->disk;
    struct object_parts old = object_parts(predecessor);
    if (!span_equal(old.variant, object_variant(renewed)))
        return false;
    uint32_t head_hash = head_hash_of(disk, &old);
    struct object *head = object_copy(renewed);

    struct disk_entry *entry = catalogue_lock_and_find(rack, predecessor);
    bool found = entry && (entry->head_hash == head_hash ||
                           (renewed->body && body_backing(renewed->body) == entry));
    if (found && head && head->begun >= entry->edition.begun && !store_is_purged(head))
        head = deposit_head(entry, head);
    disk_unlock(disk);
    object_release(head);
    return found;
}
