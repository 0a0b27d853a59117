#include "store/disk/sections.h"

#include <errno.h>

#include "store/disk/catalogue.h"
#include "store/disk/loans.h"
#include "store/disk/record.h"
#include "store/disk/roster.h"

/* Few enough for one transaction, which must not hold the writer up. */
#define SECTIONS_AT_ONCE 8

/* What the catalogue wants of a record. */
struct summary {
    struct place place;
    uint64_t tenure;
    uint64_t usage_key;
    uint64_t size;
    uint64_t length;
    struct edition edition;
    uint32_t head_hash;
    float frequency;
    struct disk_entry *entry; /* once it has been made */
};

static bool summarize(struct disk *disk, struct transaction *transaction, unsigned section,
                      struct buffer *summaries)
{
    char storage[PAGE_BYTES];
    struct buffer value = BUFFER_IN(storage);
    struct record record;
    struct place place = {(uint64_t)section << (64 - SECTION_BITS), 0};
    for (; transaction_seek(transaction, TABLE_RECORDS, &place, &value) &&
           section_of(place.major) == section &&
           record_decode(transaction, buffer_span(&value), &record);
         place.minor++) {
        struct summary summary = {
            .place = place,
            .tenure = record.tenure,
            .usage_key = usage_key_of(disk, place.major, record.parts.variant),
            .size = record_footprint(disk->volume, &record.parts, record.length),
            .length = record.length,
            .edition = {record.parts.begun, record.parts.freshness.born},
            .head_hash = head_hash_of(disk, &record.parts),
            .frequency = record.frequency,
        };
        if (place.minor < disk->first_number)
            buffer_append(summaries, BYTES_OF(summary));
    }
    buffer_free(&value);
    return !transaction->error && !summaries->failed;
}

static void adopt(struct disk *disk, const struct summary *summary)
{
    struct disk_entry *entry = summary->entry;
    entry->number = summary->place.minor;
    entry->edition = summary->edition;
    entry->length = summary->length;
    entry->head_hash = summary->head_hash;
    entry->saved_frequency = summary->frequency;
    entry->usage.key = summary->usage_key;
    entry_resize(entry, summary->size);
    disk->room += (int64_t)summary->size; /* it had its room already */
    evict_seed(disk->evict, &entry->usage, summary->frequency);
    loans_hold_if_lent(disk, entry);
    entry_list(entry);
    entry_release_locked(entry);
}

/* All or none, since no sweep would find a record that was left out. False if memory ran out. */
static bool adopt_all(struct disk *disk, struct summary *summaries, size_t count)
{
    size_t made = 0;
    for (; made < count; made++) {
        struct summary *summary = &summaries[made];
        summary->entry = entry_create(roster_find(disk, summary->tenure), summary->place.major);
        if (!summary->entry)
            break;
    }
    for (size_t i = 0; i < made; i++) {
        summaries[i].entry->erased = made < count;
        if (made < count)
            entry_release_locked(summaries[i].entry);
        else
            adopt(disk, &summaries[i]);
    }
    return made == count;
}

static bool read_section(struct disk *disk, struct transaction *transaction, unsigned section)
{
    struct buffer summaries = {0};
    bool read = summarize(disk, transaction, section, &summaries);
    disk_lock(disk);
    if (read && !section_is_read(disk, section)) {
        read = adopt_all(disk, (struct summary *)summaries.data,
                         summaries.length / sizeof(struct summary));
        disk->sections_read[section / 8] |= read << section % 8;
    }
    disk_unlock(disk);
    buffer_free(&summaries);
    return read;
}

bool sections_read(struct disk *disk, unsigned first, unsigned end)
{
    struct transaction transaction;
    transaction_begin(&transaction, disk->volume, READING);
    bool read = true;
    for (unsigned section = first; section < end && read; section++) {
        disk_lock(disk);
        bool known = section_is_read(disk, section);
        disk_unlock(disk);
        read = known || read_section(disk, &transaction, section);
    }
    transaction_end(&transaction);
    return read;
}

bool sections_read_all(struct disk *disk)
{
    for (unsigned first = 0; first < SECTION_COUNT && !disk->catalogue_is_whole;
         first += SECTIONS_AT_ONCE) {
        if (disk->stopping || !sections_read(disk, first, first + SECTIONS_AT_ONCE))
            return false;
    }
    return true;
}

void sections_discard_loose(struct disk *disk, struct transaction *transaction)
{
    struct buffer value = {0};
    for (struct place place = {0}; transaction_seek(transaction, TABLE_LOOSE, &place, &value);
         place.major++) {
        if (!adopt_all(disk, &(struct summary){.place = {0, place.major}}, 1))
            transaction->error = ENOMEM;
    }
    buffer_free(&value);
}
