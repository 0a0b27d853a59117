#include "store/disk/walk.h"

#include <stdlib.h>

#include "store/disk/entry_read.h"
#include "store/disk/index.h"

#define RANKED_AT_ONCE 512

static void rank_site(struct site_disk *site, struct buffer *ranks)
{
    struct disk *disk = site->disk;
    for (size_t slot = SIZE_MAX;
         slot > 0 && buffer_reserve(ranks, RANKED_AT_ONCE * sizeof(struct ranked_object));) {
        disk_lock(disk);
        slot = MIN(slot, site->stats.objects);
        for (int i = 0; i < RANKED_AT_ONCE && slot > 0; i++) {
            struct disk_entry *entry = site_disk_entry(site, --slot);
            struct ranked_object rank = {evict_frequency(disk->evict, &entry->usage), site,
                                         entry->key_hash, entry->usage.key,
                                         entry->version.generated_at};
            buffer_append(ranks, BYTES_OF(rank));
        }
        disk_unlock(disk);
    }
}

static int hotter_first(const void *a, const void *b)
{
    double first = ((const struct ranked_object *)a)->frequency;
    double second = ((const struct ranked_object *)b)->frequency;
    return (first < second) - (first > second);
}

void ranked_objects_sort(struct buffer *ranks)
{
    if (ranks->length > 0)
        qsort(ranks->data, ranks->length / sizeof(struct ranked_object),
              sizeof(struct ranked_object), hotter_first);
}

static bool take_snapshot(const struct ranked_object *rank, struct entry_snapshot *snapshot)
{
    disk_lock(rank->site->disk);
    struct disk_entry *entry = disk_index_find(rank->site, rank->key_hash, rank->usage_key);
    if (entry)
        *snapshot = entry_snapshot_take(entry);
    disk_unlock(rank->site->disk);
    return entry != NULL;
}

struct object *ranked_object_read(const struct ranked_object *rank, uint64_t whole_limit)
{
    struct entry_snapshot snapshot;
    if (!take_snapshot(rank, &snapshot))
        return NULL;
    struct object *object = entry_read(&snapshot, whole_limit);
    entry_snapshot_release(&snapshot);
    return object;
}

bool site_disk_has_as_recent(struct site_disk *site, const struct object *object)
{
    struct ranked_object rank = {.site = site,
                                 .key_hash = site_disk_key_hash(site, object_key(object)),
                                 .usage_key = site_disk_usage_key(site, object)};
    struct object *copy = ranked_object_read(&rank, 0);
    bool as_recent = copy && copy->freshness.generated_at >= object->freshness.generated_at;
    object_release(copy);
    return as_recent;
}

static bool visit_rank(const struct ranked_object *rank, const struct disk_visitor *visitor)
{
    struct entry_snapshot snapshot;
    if (!take_snapshot(rank, &snapshot))
        return true;
    bool wanted = !visitor->wants || visitor->wants(rank->site->cache, snapshot.entry->usage.size);
    struct object *object = wanted ? entry_read(&snapshot, visitor->whole_limit) : NULL;
    bool more = !object || visitor->visit(visitor->context, object, rank->frequency);
    object_release(object);
    entry_snapshot_release(&snapshot);
    return more && !rank->site->disk->stopping;
}

void site_disk_rank_objects(struct site_disk *site, struct buffer *ranks)
{
    disk_index_load_all(site->disk);
    rank_site(site, ranks);
}

bool disk_walk(struct disk *disk, struct site_disk *site, const struct disk_visitor *visitor)
{
    if (!disk_index_load_all(disk))
        return false;
    struct buffer ranks = {0};
    struct site_disk **sites = disk_retain_sites(disk);
    for (struct site_disk **each = sites; each && *each; each++) {
        if (!site || *each == site)
            rank_site(*each, &ranks);
    }
    size_t count = ranks.length / sizeof(struct ranked_object);
    ranked_objects_sort(&ranks);
    bool going = sites && !ranks.failed;
    for (size_t i = 0; i < count && going; i++)
        going = visit_rank((const struct ranked_object *)ranks.data + i, visitor);
    buffer_free(&ranks);
    disk_release_sites(sites);
    return going;
}

void site_disk_visit_key(struct site_disk *site, struct span key,
                         const struct disk_visitor *visitor)
{
    struct entry_snapshot snapshots[VARIANT_LIMIT];
    uint64_t version;
    size_t count = entry_snapshots_of_key(site, key, snapshots, &version);
    bool more = true;
    for (struct entry_snapshot *snapshot = snapshots; snapshot < snapshots + count; snapshot++) {
        struct object *object = more ? entry_read(snapshot, visitor->whole_limit) : NULL;
        disk_lock(site->disk);
        bool live = snapshot->entry->state == ENTRY_LIVE;
        double frequency = live ? evict_frequency(site->disk->evict, &snapshot->entry->usage) : 0;
        disk_unlock(site->disk);
        if (object && span_equal(object_key(object), key))
            more = visitor->visit(visitor->context, object, frequency);
        object_release(object);
        entry_snapshot_release(snapshot);
    }
}

bool disk_read_body(const struct object *object, uint64_t *offset, struct body *body)
{
    struct disk_entry *entry = body_disk_entry(object->body);
    struct disk *disk = entry->site->disk;
    disk_lock(disk);
    bool stored = !entry->pending || !entry->pending->source;
    disk_unlock(disk);

    uint64_t start = *offset;
    size_t chunk_size = disk->volume->chunk_size;
    *offset =
        MIN(object_progress(object).arrived, (start + DISK_READ_STEP) / chunk_size * chunk_size);
    return stored && entry_read_body(entry, start, *offset, body);
}
