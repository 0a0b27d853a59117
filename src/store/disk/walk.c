#include "store/disk/walk.h"

#include <stdlib.h>

#include "store/disk/catalogue.h"
#include "store/disk/roster.h"
#include "store/disk/sections.h"
#include "store/disk/sighting.h"
#include "store/store.h"

#define RANKED_AT_ONCE 512

static void rank_rack(struct rack *rack, struct buffer *ranks)
{
    struct disk *disk = rack->disk;
    for (size_t slot = SIZE_MAX;
         slot > 0 && buffer_reserve(ranks, RANKED_AT_ONCE * sizeof(struct rank));) {
        disk_lock(disk);
        slot = MIN(slot, rack->figures.objects);
        for (int i = 0; i < RANKED_AT_ONCE && slot > 0; i++) {
            struct disk_entry *entry = rack_entry(rack, --slot);
            struct rank rank = {evict_frequency(disk->evict, &entry->usage), rack, entry->key_hash,
                                entry->usage.key, entry->edition.born};
            buffer_append(ranks, BYTES_OF(rank));
        }
        disk_unlock(disk);
    }
}

static int hotter_first(const void *a, const void *b)
{
    double first = ((const struct rank *)a)->frequency;
    double second = ((const struct rank *)b)->frequency;
    return (first < second) - (first > second);
}

void ranks_sort(struct buffer *ranks)
{
    if (ranks->length > 0)
        qsort(ranks->data, ranks->length / sizeof(struct rank), sizeof(struct rank), hotter_first);
}

static bool sight(const struct rank *rank, struct sighting *sighting)
{
    disk_lock(rank->rack->disk);
    struct disk_entry *entry = catalogue_find(rank->rack, rank->key_hash, rank->usage_key);
    if (entry)
        *sighting = sighting_take(entry);
    disk_unlock(rank->rack->disk);
    return entry != NULL;
}

struct object *rank_read(const struct rank *rank, uint64_t whole_limit)
{
    struct sighting sighting;
    if (!sight(rank, &sighting))
        return NULL;
    struct object *object = sighting_read_alone(&sighting, whole_limit);
    sighting_drop(&sighting);
    return object;
}

bool rack_has_as_young(struct rack *rack, const struct object *object)
{
    struct rank rank = {.rack = rack,
                        .key_hash = rack_key_hash(rack, object_key(object)),
                        .usage_key = rack_usage_key(rack, object)};
    struct object *copy = rank_read(&rank, 0);
    bool as_young = copy && copy->freshness.born >= object->freshness.born;
    object_release(copy);
    return as_young;
}

static bool visit_rank(const struct rank *rank, const struct disk_visitor *visitor)
{
    struct sighting sighting;
    if (!sight(rank, &sighting))
        return true;
    bool wanted = !visitor->wants ||
                  visitor->wants(visitor->context, rank->rack->shelf, sighting.entry->usage.size);
    struct object *object = wanted ? sighting_read_alone(&sighting, visitor->whole_limit) : NULL;
    bool more = !object || visitor->visit(visitor->context, object, rank->frequency);
    object_release(object);
    sighting_drop(&sighting);
    return more && !rank->rack->disk->stopping;
}

void rack_rank(struct rack *rack, struct buffer *ranks)
{
    sections_read_all(rack->disk);
    rank_rack(rack, ranks);
}

bool disk_walk(struct disk *disk, struct rack *rack, const struct disk_visitor *visitor)
{
    if (!sections_read_all(disk))
        return false;
    struct buffer ranks = {0};
    struct rack **racks = roster_hold(disk);
    for (struct rack **each = racks; each && *each; each++) {
        if (!rack || *each == rack)
            rank_rack(*each, &ranks);
    }
    size_t count = ranks.length / sizeof(struct rank);
    ranks_sort(&ranks);
    bool going = racks && !ranks.failed;
    for (size_t i = 0; i < count && going; i++)
        going = visit_rank((const struct rank *)ranks.data + i, visitor);
    buffer_free(&ranks);
    roster_let_go(racks);
    return going;
}

void rack_visit_key(struct rack *rack, struct span key, const struct disk_visitor *visitor)
{
    struct sighting sightings[VARIANT_LIMIT];
    uint64_t version;
    size_t count = sightings_of_key(rack, key, sightings, &version);
    bool more = true;
    for (struct sighting *sighting = sightings; sighting < sightings + count; sighting++) {
        struct object *object = more ? sighting_read_alone(sighting, visitor->whole_limit) : NULL;
        disk_lock(rack->disk);
        bool listed = sighting->entry->state == ENTRY_LISTED;
        double frequency = listed ? evict_frequency(rack->disk->evict, &sighting->entry->usage) : 0;
        disk_unlock(rack->disk);
        if (object && span_equal(object_key(object), key))
            more = visitor->visit(visitor->context, object, frequency);
        object_release(object);
        sighting_drop(sighting);
    }
}

bool disk_read_body(const struct object *object, uint64_t *offset, struct body *body)
{
    struct disk_entry *entry = body_backing(object->body);
    struct disk *disk = entry->rack->disk;
    disk_lock(disk);
    bool stored = !entry->deposit || !entry->deposit->source;
    disk_unlock(disk);

    uint64_t start = *offset;
    size_t chunk_size = disk->volume->chunk_size;
    *offset =
        MIN(object_progress(object).arrived, (start + DISK_READ_STEP) / chunk_size * chunk_size);
    struct transaction transaction;
    transaction_begin(&transaction, disk->volume, READING);
    bool read = stored && !entry_is_lost(entry) &&
                chunks_append(&transaction, entry->number, start, *offset, body);
    transaction_end(&transaction);
    return read;
}
