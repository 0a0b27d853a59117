#include "store/disk/pending_write.h"

#include <stdlib.h>

#include "store/disk/index.h"
#include "store/disk/record.h"
#include "store/disk/stream_read.h"
#include "store/disk/write_op.h"
#include "store/disk/writer.h"
#include "store/ram/site_cache.h"

static struct pending_write *attach_pending_write(struct disk_entry *entry)
{
    if (!entry->pending && (entry->pending = calloc(1, sizeof *entry->pending)))
        entry->pending->entry = entry;
    return entry->pending;
}

static uint64_t footprint_of(const struct disk_entry *entry, const struct object *object,
                             uint64_t length)
{
    struct object_parts parts = object_parts(object);
    return record_footprint(entry->site->disk->volume, &parts, length);
}

/* The memory that a pending write holds. A body beyond a window is charged to RAM or streamed. */
static size_t backlog_of(const struct object *object, uint64_t length)
{
    return sizeof(struct pending_write) + object_footprint(object) +
           (object->body ? MIN(length, STREAM_WINDOW) : 0);
}

static bool could_ever_hold(const struct site_disk *site, uint64_t size)
{
    return size <= site->disk->target && (site->stats.limit == 0 || size <= site->stats.limit);
}

static void set_backlog(struct pending_write *pending, size_t backlog)
{
    ASSERT_LOCKED(&pending->entry->site->disk->lock);
    struct disk *disk = pending->entry->site->disk;
    disk->backlog += backlog - pending->backlog;
    pending->backlog = backlog;
    if (disk->backlog > BACKLOG_LIMIT / 4 && disk->first_queued)
        disk_writer_wake_now(disk);
}

static void reserve(struct disk_entry *entry, const struct object *fill, uint64_t length)
{
    struct pending_write *pending = entry->pending;
    uint64_t size = footprint_of(entry, fill, length);
    uint64_t written = entry->usage.size - pending->unwritten;
    uint64_t unwritten = size > written ? size - written : 0;
    entry->site->disk->unwritten += unwritten - pending->unwritten;
    pending->unwritten = unwritten;
    entry_resize(entry, size);
    set_backlog(pending, backlog_of(fill, length));
}

static bool admit(struct disk_entry *entry, const struct object *fill, uint64_t length,
                  double frequency)
{
    struct site_disk *site = entry->site;
    struct disk *disk = site->disk;
    uint64_t size = footprint_of(entry, fill, length);
    if (disk->backlog > BACKLOG_LIMIT || disk->volume->failure || disk->volume->frozen ||
        !attach_pending_write(entry)) {
        site_disk_count_dropped(site);
        return false;
    }
    struct disk_entry *existing = disk_index_find(site, entry->key_hash, entry->usage.key);
    entry->usage.size = size;
    if (frequency > 0)
        evict_seed(disk->evict, &entry->usage, frequency);
    else
        evict_miss(disk->evict, &entry->usage);
    /* A new version is valued as the old one is, and will free the old one's space. */
    bool admitted =
        site->open && could_ever_hold(site, size) &&
        (existing ? size <= existing->usage.size ||
                        disk_index_make_room(site, existing, size - existing->usage.size)
                  : disk_index_make_room(site, entry, size));
    if (!admitted)
        evict_refuse(disk->evict, &entry->usage);
    entry->usage.size = 0;
    if (admitted)
        reserve(entry, fill, length);
    return admitted;
}

struct disk_entry *pending_write_open(struct site_disk *site, const struct object *fill,
                                      uint64_t length, double frequency)
{
    struct disk *disk = site->disk;
    struct disk_entry *entry = entry_create(site, site_disk_key_hash(site, object_key(fill)));
    if (!entry)
        return NULL;
    entry->usage.key = usage_key_of(disk, entry->key_hash, object_variant(fill));
    disk_lock(disk);
    bool admitted = admit(entry, fill, length, frequency);
    if (!admitted) {
        free(entry->pending);
        entry->pending = NULL;
        entry->erased = true;
        entry_release_locked(entry);
    }
    disk_unlock(disk);
    return admitted ? entry : NULL;
}

bool pending_write_grow(struct disk_entry *entry, const struct object *fill, uint64_t length)
{
    uint64_t size = footprint_of(entry, fill, length);
    if (size <= entry->usage.size)
        return !entry->broken;
    disk_lock(entry->site->disk);
    bool fits = !entry->broken && could_ever_hold(entry->site, size);
    if (fits)
        reserve(entry, fill, length);
    disk_unlock(entry->site->disk);
    return fits;
}

void pending_write_stream(struct disk_entry *entry, struct object *fill)
{
    struct disk *disk = entry->site->disk;
    struct pending_write *pending = entry->pending;
    ASSERT(!pending->source && !pending->streams);
    disk_writer_init_stream_task(disk, &pending->wake);
    body_attach_disk_writer(fill->body, &pending->reader, &pending->wake);
    disk_stream_enable(fill->body, entry);
    disk_lock(disk);
    pending->source = object_retain(fill);
    pending->streams = true;
    task_post(&pending->wake);
    disk_unlock(disk);
    body_stream(fill->body);
}

struct object *pending_write_set_head(struct disk_entry *entry, struct object *head)
{
    ASSERT_LOCKED(&entry->site->disk->lock);
    ASSERT(entry->state == ENTRY_LIVE);
    struct pending_write *pending = attach_pending_write(entry);
    if (!pending) {
        entry_remove(entry);
        return head;
    }
    struct object_parts parts = object_parts(head);
    struct object *before = pending->object;
    pending->object = head;
    entry->version = object_version(head);
    entry->head_hash = head_hash_of(entry->site->disk, &parts);
    entry_queue_write(entry);
    set_backlog(pending, MAX(pending->backlog, backlog_of(head, 0)));
    return before;
}

bool pending_write_commit(struct disk_entry *entry, struct object *fill)
{
    struct disk *disk = entry->site->disk;
    /* A copy, or an object that RAM evicts would stay charged there until it is written. */
    struct object *object = object_copy(fill);
    uint64_t length = object_progress(fill).arrived;
    disk_lock(disk);
    /* Purges are checked under the lock, so that no sweep can pass before the entry is live. */
    bool published = object && !entry_is_lost(entry) && !object_is_purged(object);
    if (published) {
        reserve(entry, object, length);
        entry->version = object_version(object);
        published = entry_publish(entry);
    }
    if (published) {
        if (!entry->pending->streams)
            entry->pending->source = object_retain(object);
        object = pending_write_set_head(entry, object);
    } else {
        entry_remove(entry);
    }
    entry_release_locked(entry);
    disk_unlock(disk);
    object_release(object);
    return published;
}

void pending_write_abandon(struct disk_entry *entry, bool whole)
{
    struct disk *disk = entry->site->disk;
    disk_lock(disk);
    ASSERT(entry->state != ENTRY_LIVE);
    if (!whole)
        entry->broken = true;
    entry_remove(entry);
    entry_release_locked(entry);
    disk_unlock(disk);
}

bool pending_write_freshen(struct site_disk *site, struct object *freshened,
                           const struct object *replaced)
{
    struct disk *disk = site->disk;
    struct object_parts old = object_parts(replaced);
    if (!span_equal(old.variant, object_variant(freshened)))
        return false;
    uint32_t head_hash = head_hash_of(disk, &old);
    struct object *head = object_copy(freshened);

    struct disk_entry *entry = disk_index_lock_and_find(site, replaced);
    bool found = entry && (entry->head_hash == head_hash ||
                           (freshened->body && body_disk_entry(freshened->body) == entry));
    if (found && head && head->fetch_stamp >= entry->version.fetch_stamp && !object_is_purged(head))
        head = pending_write_set_head(entry, head);
    disk_unlock(disk);
    object_release(head);
    return found;
}

void pending_write_wake_waiters(struct pending_write *pending)
{
    ASSERT_LOCKED(&pending->entry->site->disk->lock);
    for (struct chunk_waiter *waiter; (waiter = LIST_FIRST(&pending->waiters));) {
        LIST_REMOVE(waiter, link);
        waiter->listed = false;
        task_post(waiter->wake);
    }
}

struct pending_write *pending_write_detach(struct disk_entry *entry)
{
    struct disk *disk = entry->site->disk;
    ASSERT_LOCKED(&disk->lock);
    struct pending_write *pending = entry->pending;
    if (!pending)
        return NULL;
    ASSERT(disk->unwritten >= pending->unwritten && disk->backlog >= pending->backlog);
    disk->unwritten -= pending->unwritten;
    disk->backlog -= pending->backlog;
    pending_write_wake_waiters(pending);
    entry->pending = NULL;
    return pending;
}

void pending_write_free(struct pending_write *pending)
{
    if (!pending)
        return;
    ASSERT_UNLOCKED(&pending->entry->site->disk->lock);
    ASSERT(LIST_EMPTY(&pending->waiters));
    body_detach(&pending->reader);
    task_cancel(&pending->wake);
    buffer_free(&pending->tail);
    object_release(pending->source);
    object_release(pending->object);
    free(pending);
}
