#include "store/disk/entry_read.h"

#include <errno.h>

#include "store/disk/index.h"
#include "store/disk/pending_write.h"
#include "store/disk/stream_read.h"
#include "store/ram/site_cache.h"

struct entry_snapshot entry_snapshot_take(struct disk_entry *entry)
{
    ASSERT_LOCKED(&entry->site->disk->lock);
    ASSERT(entry->state == ENTRY_LIVE);
    return (struct entry_snapshot){
        .entry = entry_retain(entry),
        .unwritten = entry->pending ? object_retain(entry->pending->object) : NULL,
        .version = entry->version,
        .swept = entry->site->sweep.swept,
    };
}

void entry_snapshot_release(struct entry_snapshot *snapshot)
{
    object_release(snapshot->unwritten);
    entry_release(snapshot->entry);
}

size_t entry_snapshots_of_key(struct site_disk *site, struct span key,
                              struct entry_snapshot out[VARIANT_LIMIT], uint64_t *version)
{
    struct disk *disk = site->disk;
    uint64_t key_hash = site_disk_key_hash(site, key);
    disk_lock(disk);
    if (!hash_range_is_loaded(disk, hash_range_of(key_hash))) {
        disk_unlock(disk);
        disk_index_load_ranges(disk, hash_range_of(key_hash), hash_range_of(key_hash) + 1);
        disk_lock(disk);
    }
    size_t count = 0;
    for (struct disk_entry *entry = NULL; !disk->volume->frozen && count < VARIANT_LIMIT &&
                                          (entry = disk_index_next(site, key_hash, entry));) {
        if (entry->state != ENTRY_LIVE)
            continue;
        size_t position = count++;
        for (; position > 0 && out[position - 1].version.generated_at < entry->version.generated_at;
             position--)
            out[position] = out[position - 1];
        out[position] = entry_snapshot_take(entry);
    }
    *version = disk_index_key_version(site, key_hash);
    disk_unlock(disk);
    return count;
}

bool entry_snapshot_is_current(const struct entry_snapshot *snapshot)
{
    ASSERT_LOCKED(&snapshot->entry->site->disk->lock);
    return snapshot->entry->state == ENTRY_LIVE &&
           object_version_equal(snapshot->entry->version, snapshot->version);
}

static bool should_be_in_file(const struct entry_snapshot *snapshot)
{
    disk_lock(snapshot->entry->site->disk);
    bool current = entry_snapshot_is_current(snapshot);
    disk_unlock(snapshot->entry->site->disk);
    return current;
}

static bool read_record(struct entry_snapshot *snapshot, struct transaction *transaction,
                        struct buffer *storage)
{
    if (transaction_get(transaction, TABLE_RECORDS, entry_record_key(snapshot->entry), storage))
        return record_decode(transaction, buffer_span(storage), &snapshot->record);
    if (!transaction->error && should_be_in_file(snapshot))
        transaction_mark_corrupt(transaction, "a record is missing");
    return false;
}

bool entry_read_record(struct entry_snapshot *snapshot, struct transaction *transaction,
                       struct buffer *storage)
{
    ASSERT_UNLOCKED(&snapshot->entry->site->disk->lock);
    struct disk_record *record = &snapshot->record;
    if (snapshot->unwritten) {
        record->parts = object_parts(snapshot->unwritten);
        record->length = object_progress(snapshot->unwritten).arrived;
    } else if (!read_record(snapshot, transaction, storage)) {
        return false;
    }
    record->parts.cache = snapshot->entry->site->cache;
    record->parts.key = key_of(site_cache_hash_seed(record->parts.cache), record->parts.key.text);
    record->parts.fetch_stamp = MAX(record->parts.fetch_stamp, snapshot->swept);
    return true;
}

static struct object *read_inline(struct entry_snapshot *snapshot, struct transaction *transaction)
{
    const struct disk_record *record = &snapshot->record;
    struct object *object = object_create_inline(&record->parts, record->length);
    if (!object || chunks_read(transaction, snapshot->entry->body_id, 0,
                               (char *)object_inline_body(object).data, record->length))
        return object;
    object_release(object);
    return NULL;
}

static struct object *read_whole(struct entry_snapshot *snapshot, struct transaction *transaction)
{
    const struct disk_record *record = &snapshot->record;
    struct body *body = body_create(NULL);
    if (!body)
        return NULL;
    body_expect_length(body, (int64_t)record->length);
    body_set_charge(body, &snapshot->entry->site->disk->read_memory,
                    body_footprint(body, record->length));
    bool read = chunks_append(transaction, snapshot->entry->body_id, 0, record->length, body);
    body_end(body, read ? BODY_WHOLE : BODY_CUT);
    struct object *object = read ? object_create(&record->parts, body) : NULL;
    body_release(body);
    return object;
}

/* Leaves the body on disk. The object gets a stream that has already ended, so that each of its
 * readers starts a disk stream. */
static struct object *read_head(struct entry_snapshot *snapshot)
{
    struct body *body = body_create(NULL);
    if (!body)
        return NULL;
    disk_stream_enable(body, snapshot->entry);
    body_stream_from(body, snapshot->record.length);
    body_end(body, BODY_WHOLE);
    struct object *object = object_create(&snapshot->record.parts, body);
    body_release(body);
    return object;
}

static struct object *read_ignoring_purges(struct entry_snapshot *snapshot,
                                           struct transaction *transaction, uint64_t whole_limit)
{
    const struct object *unwritten = snapshot->unwritten;
    uint64_t length = snapshot->record.length;
    if (unwritten)
        return object_compact(&snapshot->record.parts, unwritten);
    if (length > whole_limit)
        return read_head(snapshot);
    return length <= OBJECT_INLINE_LIMIT ? read_inline(snapshot, transaction)
                                         : read_whole(snapshot, transaction);
}

static void apply_purge_to_entry(struct entry_snapshot *snapshot, struct object *expired)
{
    struct disk *disk = snapshot->entry->site->disk;
    struct object *head = expired ? object_copy(expired) : NULL;
    disk_lock(disk);
    if (entry_snapshot_is_current(snapshot) && head)
        head = pending_write_set_head(snapshot->entry, head);
    else if (entry_snapshot_is_current(snapshot))
        entry_remove(snapshot->entry);
    disk_unlock(disk);
    object_release(head);
}

struct object *entry_read_object(struct entry_snapshot *snapshot, struct transaction *transaction,
                                 uint64_t whole_limit)
{
    struct object *object = read_ignoring_purges(snapshot, transaction, whole_limit);
    if (!object) {
        transaction->error = transaction->error ? transaction->error : ENOMEM;
        return NULL;
    }
    struct purge_verdict verdict = object_check_purges(object);
    if (purge_verdict_is_clear(verdict))
        return object;
    struct object *expired = purge_verdict_apply(verdict, object);
    object_release(object);
    apply_purge_to_entry(snapshot, expired);
    return expired;
}

struct object *entry_read(struct entry_snapshot *snapshot, uint64_t whole_limit)
{
    char storage[PAGE_BYTES];
    struct buffer value = BUFFER_IN(storage);
    struct transaction transaction;
    transaction_begin(&transaction, snapshot->entry->site->disk->volume, READING);
    struct object *object = entry_read_record(snapshot, &transaction, &value)
                                ? entry_read_object(snapshot, &transaction, whole_limit)
                                : NULL;
    transaction_end(&transaction);
    buffer_free(&value);
    return object;
}

bool entry_read_body(const struct disk_entry *entry, uint64_t start, uint64_t end,
                     struct body *body)
{
    ASSERT_UNLOCKED(&entry->site->disk->lock);
    struct transaction transaction;
    transaction_begin(&transaction, entry->site->disk->volume, READING);
    /* Checked inside the transaction, since the file cannot be replaced during one. */
    bool read =
        !entry_is_lost(entry) && chunks_append(&transaction, entry->body_id, start, end, body);
    transaction_end(&transaction);
    return read;
}
