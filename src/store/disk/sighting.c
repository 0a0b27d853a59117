#include "store/disk/sighting.h"

#include <errno.h>

#include "store/disk/catalogue.h"
#include "store/disk/deposit.h"
#include "store/disk/feed.h"
#include "store/disk/sections.h"
#include "store/store.h"

struct sighting sighting_take(struct disk_entry *entry)
{
    return (struct sighting){
        .entry = entry_retain(entry),
        .pending = entry->deposit ? object_retain(entry->deposit->object) : NULL,
        .edition = entry->edition,
        .swept = entry->rack->swept,
    };
}

void sighting_drop(struct sighting *sighting)
{
    object_release(sighting->pending);
    entry_release(sighting->entry);
}

size_t sightings_of_key(struct rack *rack, struct span key, struct sighting out[VARIANT_LIMIT],
                        uint64_t *version)
{
    struct disk *disk = rack->disk;
    uint64_t key_hash = rack_key_hash(rack, key);
    disk_lock(disk);
    if (!section_is_read(disk, section_of(key_hash))) {
        disk_unlock(disk);
        sections_read(disk, section_of(key_hash), section_of(key_hash) + 1);
        disk_lock(disk);
    }
    size_t count = 0;
    for (struct disk_entry *entry = NULL; !disk->volume->lent && count < VARIANT_LIMIT &&
                                          (entry = catalogue_next(rack, key_hash, entry));) {
        if (entry->state != ENTRY_LISTED)
            continue;
        size_t place = count++;
        for (; place > 0 && out[place - 1].edition.born < entry->edition.born; place--)
            out[place] = out[place - 1];
        out[place] = sighting_take(entry);
    }
    *version = catalogue_version(rack, key_hash);
    disk_unlock(disk);
    return count;
}

bool sighting_is_current(const struct sighting *sighting)
{
    return sighting->entry->state == ENTRY_LISTED &&
           edition_equal(sighting->entry->edition, sighting->edition);
}

static bool should_be_in_file(const struct sighting *sighting)
{
    disk_lock(sighting->entry->rack->disk);
    bool current = sighting_is_current(sighting);
    disk_unlock(sighting->entry->rack->disk);
    return current;
}

static bool read_record(struct sighting *sighting, struct transaction *transaction,
                        struct buffer *storage)
{
    if (transaction_get(transaction, TABLE_RECORDS, entry_place(sighting->entry), storage))
        return record_decode(transaction, buffer_span(storage), &sighting->record);
    if (!transaction->error && should_be_in_file(sighting))
        transaction_condemn(transaction, "a record is missing");
    return false;
}

bool sighting_describe(struct sighting *sighting, struct transaction *transaction,
                       struct buffer *storage)
{
    struct record *record = &sighting->record;
    if (sighting->pending) {
        record->parts = object_parts(sighting->pending);
        record->length = object_progress(sighting->pending).arrived;
    } else if (!read_record(sighting, transaction, storage)) {
        return false;
    }
    record->parts.shelf = sighting->entry->rack->shelf;
    record->parts.key = key_of(shelf_seed(record->parts.shelf), record->parts.key.text);
    record->parts.begun = MAX(record->parts.begun, sighting->swept);
    return true;
}

static struct object *read_inline(struct sighting *sighting, struct transaction *transaction)
{
    const struct record *record = &sighting->record;
    struct object *object = object_allocate(&record->parts, record->length);
    if (!object || chunks_read(transaction, sighting->entry->number, 0,
                               (char *)object_inline_body(object).data, record->length))
        return object;
    object_release(object);
    return NULL;
}

static struct object *read_whole(struct sighting *sighting, struct transaction *transaction)
{
    const struct record *record = &sighting->record;
    struct body *body = body_create(NULL);
    if (!body)
        return NULL;
    body_expect(body, (int64_t)record->length);
    body_set_charge(body, &sighting->entry->rack->disk->transit,
                    body_footprint(body, record->length));
    bool read = chunks_append(transaction, sighting->entry->number, 0, record->length, body);
    body_end(body, read ? BODY_WHOLE : BODY_CUT);
    struct object *object = read ? object_create(&record->parts, body) : NULL;
    body_release(body);
    return object;
}

/* With a stream that has all gone by, so that every reader of it turns to the disk. */
static struct object *read_head(struct sighting *sighting)
{
    struct body *body = body_create(NULL);
    if (!body)
        return NULL;
    feed_back(body, sighting->entry);
    body_stream_from(body, sighting->record.length);
    body_end(body, BODY_WHOLE);
    struct object *object = object_create(&sighting->record.parts, body);
    body_release(body);
    return object;
}

static struct object *read_unjudged(struct sighting *sighting, struct transaction *transaction,
                                    uint64_t whole_limit)
{
    const struct object *pending = sighting->pending;
    uint64_t length = sighting->record.length;
    if (pending)
        return object_settle(&sighting->record.parts, pending);
    if (length > whole_limit)
        return read_head(sighting);
    return length <= OBJECT_INLINE_LIMIT ? read_inline(sighting, transaction)
                                         : read_whole(sighting, transaction);
}

static void carry_out(struct sighting *sighting, struct object *expired)
{
    struct disk *disk = sighting->entry->rack->disk;
    struct object *head = expired ? object_copy(expired) : NULL;
    disk_lock(disk);
    if (sighting_is_current(sighting) && head)
        head = deposit_head(sighting->entry, head);
    else if (sighting_is_current(sighting))
        entry_unlist(sighting->entry);
    disk_unlock(disk);
    object_release(head);
}

struct object *sighting_read(struct sighting *sighting, struct transaction *transaction,
                             uint64_t whole_limit)
{
    struct object *object = read_unjudged(sighting, transaction, whole_limit);
    if (!object) {
        transaction->error = transaction->error ? transaction->error : ENOMEM;
        return NULL;
    }
    struct verdict verdict = shelf_judge(object);
    if (verdict_is_clear(verdict))
        return object;
    struct object *expired = verdict_apply(verdict, object);
    object_release(object);
    carry_out(sighting, expired);
    return expired;
}

struct object *sighting_read_alone(struct sighting *sighting, uint64_t whole_limit)
{
    char storage[PAGE_BYTES];
    struct buffer value = BUFFER_IN(storage);
    struct transaction transaction;
    transaction_begin(&transaction, sighting->entry->rack->disk->volume, READING);
    struct object *object = sighting_describe(sighting, &transaction, &value)
                                ? sighting_read(sighting, &transaction, whole_limit)
                                : NULL;
    transaction_end(&transaction);
    buffer_free(&value);
    return object;
}
