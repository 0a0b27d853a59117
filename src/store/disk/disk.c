#include "store/disk/disk.h"

#include <stdlib.h>

#include "base/hash.h"
#include "store/disk/catalogue.h"
#include "store/disk/checkpoint.h"
#include "store/disk/keeper.h"
#include "store/disk/readers.h"
#include "store/disk/refill.h"
#include "store/disk/roster.h"
#include "store/disk/sections.h"
#include "store/disk/writer.h"
#include "store/memory/leak.h"

struct disk *disk_create(const struct cache_settings *settings)
{
    struct disk *disk = malloc(sizeof *disk);
    if (!disk)
        return NULL;
    *disk = (struct disk){
        .figures.limit = settings->disk,
        .transit = {.lock = PTHREAD_MUTEX_INITIALIZER, .total = &disk->transit_total},
        .lock = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP,
        .racks = TAILQ_HEAD_INITIALIZER(disk->racks),
        .evict = evict_create(settings->disk_policy, random_number()),
        .buckets = PAGES_OF(struct disk_entry *, 10),
    };
    disk->orphans = rack_create(disk, NULL, "", NULL);
    disk->writer = writer_create(disk);
    if (disk->evict && disk->orphans && disk->writer)
        return disk;
    disk_destroy(disk);
    return NULL;
}

bool disk_open(struct disk *disk, const char *folder, const struct purge_file_state *purges,
               struct buffer *errors)
{
    disk->purge_position = purges->position;
    disk->volume = volume_open(folder, disk->figures.limit, errors);
    if (!disk->volume)
        return false;
    const char *mismatch;
    int error = checkpoint_read(disk->volume, purges, &mismatch);
    if (mismatch && !volume_discard(disk->volume, mismatch, errors))
        return false;
    if (error == 0)
        error = writer_open(disk->writer);
    if (error != 0)
        volume_report(disk->volume, error, errors);
    return error == 0;
}

void disk_note_purge_position(struct disk *disk, struct purge_log_position position)
{
    disk_lock(disk);
    disk->purge_position = position;
    disk_unlock(disk);
}

int64_t disk_stamp(const struct disk *disk)
{
    return disk->volume->synced_stamp;
}

bool disk_start(struct disk *disk)
{
    return writer_start(disk->writer) && (disk->readers = readers_start()) &&
           (disk->refill = refill_start(disk)) && (disk->keeper = keeper_start(disk));
}

bool disk_destroy(struct disk *disk)
{
    if (!disk)
        return true;
    disk->stopping = true;
    keeper_stop(disk->keeper);
    readers_stop(disk->readers);
    refill_stop(disk->refill);
    writer_stop(disk->writer);
    catalogue_free(disk);
    writer_destroy(disk->writer);
    volume_close(disk->volume);
    while (!TAILQ_EMPTY(&disk->racks))
        roster_strike(TAILQ_FIRST(&disk->racks));
    rack_destroy(disk->orphans);
    buffer_free(&disk->loans);
    evict_destroy(disk->evict);
    bool clean = none_leaked(disk->transit.used, "bytes read from disk");
    clean &= none_leaked(disk->backlog, "bytes waiting for the disk");
    free(disk);
    return clean;
}

bool disk_delete(const char *folder, struct buffer *errors)
{
    return volume_delete(folder, errors);
}

void disk_wake(struct disk *disk)
{
    if (disk->keeper)
        keeper_wake(disk->keeper);
}

struct disk_figures disk_figures(struct disk *disk)
{
    disk_lock(disk);
    struct disk_figures figures = disk->figures;
    figures.pending = disk->chores_queued - disk->chores_done;
    disk_unlock(disk);
    return figures;
}

/* Racks. */

struct rack *rack_create(struct disk *disk, struct shelf *shelf, const char *site,
                         struct ledger *ledger)
{
    struct rack *rack = malloc(sizeof *rack);
    if (rack)
        *rack = (struct rack){
            .disk = disk,
            .shelf = shelf,
            .ledger = ledger,
            .site = site,
            .entries = PAGES_OF(struct disk_entry *, 7),
        };
    return rack;
}

void rack_destroy(struct rack *rack)
{
    if (rack)
        pages_trim(&rack->entries, 0);
    free(rack);
}

void rack_allot(struct rack *rack, uint64_t limit)
{
    disk_lock(rack->disk);
    if (!rack->enrolled)
        rack->open = roster_enroll(rack);
    rack->figures.limit = limit;
    writer_rouse(rack->disk);
    disk_unlock(rack->disk);
}

void rack_close(struct rack *rack)
{
    disk_lock(rack->disk);
    if (rack->open)
        roster_change(rack->disk);
    rack->open = false;
    disk_unlock(rack->disk);
}

uint64_t rack_rekey(struct rack *rack, uint64_t keying)
{
    disk_lock(rack->disk);
    uint64_t before = rack->keying;
    rack->keying = keying;
    if (keying != before)
        roster_change(rack->disk);
    disk_unlock(rack->disk);
    return before;
}

int64_t rack_swept(const struct rack *rack)
{
    return rack->swept;
}

uint64_t rack_version(struct rack *rack, struct span key)
{
    uint64_t key_hash = rack_key_hash(rack, key);
    disk_lock(rack->disk);
    uint64_t version = rack->disk->volume->lent ? 0 : catalogue_version(rack, key_hash);
    disk_unlock(rack->disk);
    return version;
}

bool rack_invalidate(struct rack *rack, struct span key)
{
    uint64_t key_hash = rack_key_hash(rack, key);
    disk_lock(rack->disk);
    bool may_return = !section_is_read(rack->disk, section_of(key_hash));
    for (struct disk_entry *entry = NULL; (entry = catalogue_next(rack, key_hash, entry));) {
        may_return = true;
        entry_unlist(entry);
    }
    disk_unlock(rack->disk);
    return may_return;
}

void rack_remove(struct rack *rack, const struct object *object)
{
    struct disk_entry *entry = catalogue_lock_and_find(rack, object);
    if (entry && !edition_is_later(entry->edition, object_edition(object)))
        entry_unlist(entry);
    disk_unlock(rack->disk);
}

struct disk_figures rack_figures(struct rack *rack)
{
    disk_lock(rack->disk);
    struct disk_figures figures = rack->figures;
    if (figures.limit == 0 || figures.limit > rack->disk->figures.limit)
        figures.limit = rack->disk->figures.limit;
    disk_unlock(rack->disk);
    return figures;
}

uint64_t rack_usage_key(const struct rack *rack, const struct object *object)
{
    return usage_key_of(rack->disk, rack_key_hash(rack, object_key(object)),
                        object_variant(object));
}

void rack_note_frequency(struct rack *rack, const struct object *object, double frequency)
{
    struct disk_entry *entry = catalogue_lock_and_find(rack, object);
    if (entry)
        entry_touch(entry,
                    MAX(frequency - evict_frequency(rack->disk->evict, &entry->usage) + 0.5, 0));
    disk_unlock(rack->disk);
}
