/* Loads the index from the records that earlier runs left in the file. See index.h. */
#include "store/disk/index.h"

#include <errno.h>

#include "store/disk/record.h"

/* How many ranges one transaction reads. A long one would hold up the writer. */
#define RANGES_AT_ONCE 8

/* The part of a record that the index needs. */
struct summary {
    struct db_key key;
    uint64_t site_id;
    uint64_t usage_key;
    uint64_t size;
    uint64_t length;
    struct object_version version;
    uint32_t head_hash;
    float frequency;
    struct disk_entry *entry; /* set by publish_all */
};

static bool read_summaries(struct disk *disk, struct transaction *transaction, unsigned range,
                           struct buffer *summaries)
{
    char storage[PAGE_BYTES];
    struct buffer value = BUFFER_IN(storage);
    struct disk_record record;
    struct db_key key = {(uint64_t)range << (64 - HASH_RANGE_BITS), 0};
    for (; transaction_seek(transaction, TABLE_RECORDS, &key, &value) &&
           hash_range_of(key.major) == range &&
           record_decode(transaction, buffer_span(&value), &record);
         key.minor++) {
        struct summary summary = {
            .key = key,
            .site_id = record.site_id,
            .usage_key = usage_key_of(disk, key.major, record.parts.variant),
            .size = record_footprint(disk->volume, &record.parts, record.length),
            .length = record.length,
            .version = {record.parts.fetch_stamp, record.parts.freshness.generated_at},
            .head_hash = head_hash_of(disk, &record.parts),
            .frequency = record.frequency,
        };
        if (key.minor < disk->first_body_id)
            buffer_append(summaries, BYTES_OF(summary));
    }
    buffer_free(&value);
    return !transaction->error && !summaries->failed;
}

static void publish(struct disk *disk, const struct summary *summary)
{
    struct disk_entry *entry = summary->entry;
    entry->body_id = summary->key.minor;
    entry->version = summary->version;
    entry->length = summary->length;
    entry->head_hash = summary->head_hash;
    entry->saved_frequency = summary->frequency;
    entry->usage.key = summary->usage_key;
    entry_resize(entry, summary->size);
    disk->free_bytes += (int64_t)summary->size; /* the file holds it already */
    evict_seed(disk->evict, &entry->usage, summary->frequency);
    disk_retain_if_pinned(disk, entry);
    entry_publish(entry);
    entry_release_locked(entry);
}

/* Publishes all or none, since no sweep would find a record that was left out. False if memory ran
 * out. */
static bool publish_all(struct disk *disk, struct summary *summaries, size_t count)
{
    size_t made = 0;
    for (; made < count; made++) {
        struct summary *summary = &summaries[made];
        summary->entry = entry_create(disk_find_site(disk, summary->site_id), summary->key.major);
        if (!summary->entry)
            break;
    }
    for (size_t i = 0; i < made; i++) {
        summaries[i].entry->erased = made < count;
        if (made < count)
            entry_release_locked(summaries[i].entry);
        else
            publish(disk, &summaries[i]);
    }
    return made == count;
}

static bool load_range(struct disk *disk, struct transaction *transaction, unsigned range)
{
    struct buffer summaries = {0};
    bool read = read_summaries(disk, transaction, range, &summaries);
    disk_lock(disk);
    if (read && !hash_range_is_loaded(disk, range)) {
        read = publish_all(disk, (struct summary *)summaries.data,
                           summaries.length / sizeof(struct summary));
        disk->loaded_ranges[range / 8] |= read << range % 8;
    }
    disk_unlock(disk);
    buffer_free(&summaries);
    return read;
}

bool disk_index_load_ranges(struct disk *disk, unsigned first, unsigned end)
{
    struct transaction transaction;
    transaction_begin(&transaction, disk->volume, READING);
    bool read = true;
    for (unsigned range = first; range < end && read; range++) {
        disk_lock(disk);
        bool known = hash_range_is_loaded(disk, range);
        disk_unlock(disk);
        read = known || load_range(disk, &transaction, range);
    }
    transaction_end(&transaction);
    return read;
}

bool disk_index_load_all(struct disk *disk)
{
    for (unsigned first = 0; first < HASH_RANGE_COUNT && !disk->index_is_loaded;
         first += RANGES_AT_ONCE) {
        if (disk->stopping || !disk_index_load_ranges(disk, first, first + RANGES_AT_ONCE))
            return false;
    }
    return true;
}

void disk_index_erase_loose_bodies(struct disk *disk, struct transaction *transaction)
{
    struct buffer value = {0};
    for (struct db_key key = {0}; transaction_seek(transaction, TABLE_LOOSE, &key, &value);
         key.major++) {
        /* No site has the id 0, so the entry is an orphan, which is removed at once. */
        disk_lock(disk);
        if (!publish_all(disk, &(struct summary){.key = {0, key.major}}, 1))
            transaction->error = ENOMEM;
        disk_unlock(disk);
    }
    buffer_free(&value);
}
