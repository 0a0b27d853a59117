#include "store/disk/disk.h"

#include <search.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/hash.h"
#include "store/disk/index.h"
#include "store/disk/metadata.h"
#include "store/disk/tier_copy.h"
#include "store/disk/writer.h"
#include "store/memory/leak_check.h"
#include "store/purges/stamp.h"
#include "store/ram/site_cache.h"

size_t disk_reader_count(void)
{
    long cores = sysconf(_SC_NPROCESSORS_ONLN);
    return (size_t)MIN(MAX(cores, FEWEST_READERS), MOST_READERS);
}

static bool start_readers(struct disk *disk)
{
    for (size_t wanted = disk_reader_count(); disk->reader_count < wanted;) {
        struct loop *loop = loop_create();
        if (!loop || !loop_start(loop, "disk-reader")) {
            loop_destroy(loop);
            return false;
        }
        disk->readers[disk->reader_count++] = loop;
    }
    return true;
}

/* Each thread first runs the tasks that have been posted to it. */
static void stop_readers(struct disk *disk)
{
    for (size_t i = 0; i < disk->reader_count; i++) {
        loop_stop_after(disk->readers[i], NULL, NULL);
        loop_destroy(disk->readers[i]);
    }
}

struct disk *disk_create(const struct cache_settings *settings)
{
    struct disk *disk = malloc(sizeof *disk);
    if (!disk)
        return NULL;
    *disk = (struct disk){
        .stats.limit = settings->disk,
        .read_memory = {.lock = PTHREAD_MUTEX_INITIALIZER, .total = &disk->read_memory_total},
        .lock = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP,
        .sites = TAILQ_HEAD_INITIALIZER(disk->sites),
        .evict = evict_create(settings->disk_policy, random_number()),
        .buckets = PAGES_OF(struct disk_entry *, 10),
    };
    disk->orphans = site_disk_create(disk, NULL, "", NULL);
    disk->writer = disk_writer_create(disk);
    if (disk->evict && disk->orphans && disk->writer)
        return disk;
    disk_destroy(disk);
    return NULL;
}

bool disk_open(struct disk *disk, const char *dir, const struct purge_file *purges,
               struct buffer *errors)
{
    ASSERT(!disk->volume);
    disk->purge_position = purges->synced;
    disk->volume = volume_open(dir, disk->stats.limit, errors);
    if (!disk->volume)
        return false;
    const char *mismatch;
    int error = metadata_check_purge_file(disk->volume, purges, &mismatch);
    if (mismatch && !volume_discard(disk->volume, mismatch, errors))
        return false;
    if (error == 0)
        error = disk_writer_open(disk->writer);
    if (error != 0)
        volume_report(disk->volume, error, errors);
    return error == 0;
}

void disk_set_purge_position(struct disk *disk, struct purge_file_position position)
{
    disk_lock(disk);
    disk->purge_position = position;
    disk_unlock(disk);
}

int64_t disk_synced_stamp(const struct disk *disk)
{
    return disk->volume->synced_stamp;
}

bool disk_start(struct disk *disk)
{
    return disk_writer_start(disk->writer) && start_readers(disk) &&
           (disk->tier_copier = tier_copier_start(disk)) &&
           (disk->maintenance = disk_maintenance_start(disk));
}

bool disk_destroy(struct disk *disk)
{
    if (!disk)
        return true;
    disk->stopping = true;
    disk_maintenance_stop(disk->maintenance);
    stop_readers(disk);
    tier_copier_stop(disk->tier_copier);
    disk_writer_stop(disk->writer);
    disk_index_free(disk);
    disk_writer_destroy(disk->writer);
    volume_close(disk->volume);
    disk_lock(disk);
    while (!TAILQ_EMPTY(&disk->sites))
        site_disk_unregister(TAILQ_FIRST(&disk->sites));
    disk_unlock(disk);
    site_disk_destroy(disk->orphans);
    buffer_free(&disk->pins);
    evict_destroy(disk->evict);
    bool clean = leak_check(disk->read_memory.used, "bytes read from disk");
    clean &= leak_check(disk->backlog, "bytes waiting for the disk");
    free(disk);
    return clean;
}

bool disk_is_backlogged(struct disk *disk)
{
    disk_lock(disk);
    bool behind = disk->backlog > BACKLOG_LIMIT / 2;
    disk_unlock(disk);
    return behind;
}

struct disk_stats disk_stats(struct disk *disk)
{
    disk_lock(disk);
    struct disk_stats stats = disk->stats;
    stats.pending = disk->writes_queued - disk->writes_done;
    disk_unlock(disk);
    return stats;
}

/* Sites. */

static int compare_site_ids(const void *a, const void *b)
{
    uint64_t first = ((const struct site_disk *)a)->id;
    uint64_t second = ((const struct site_disk *)b)->id;
    return (first > second) - (first < second);
}

void disk_mark_sites_changed(struct disk *disk)
{
    ASSERT_LOCKED(&disk->lock);
    disk->sites_version++;
    disk_writer_wake(disk);
}

static bool register_site(struct site_disk *site)
{
    ASSERT_LOCKED(&site->disk->lock);
    struct disk *disk = site->disk;
    site->id = (uint64_t)stamp_now();
    if (!tsearch(site, &disk->sites_by_id, compare_site_ids))
        return false;
    TAILQ_INSERT_TAIL(&disk->sites, site, link);
    site_cache_retain(site->cache);
    site->registered = true;
    disk_mark_sites_changed(disk);
    return true;
}

void site_disk_unregister(struct site_disk *site)
{
    ASSERT_LOCKED(&site->disk->lock);
    ASSERT(site->registered);
    tdelete(site, &site->disk->sites_by_id, compare_site_ids);
    TAILQ_REMOVE(&site->disk->sites, site, link);
    site_cache_release(site->cache);
}

struct site_disk *disk_find_site(struct disk *disk, uint64_t id)
{
    ASSERT_LOCKED(&disk->lock);
    struct site_disk **found =
        tfind(&(struct site_disk){.id = id}, &disk->sites_by_id, compare_site_ids);
    return found && (*found)->open ? *found : disk->orphans;
}

bool site_disk_set_id(struct site_disk *site, uint64_t id)
{
    ASSERT(site->registered && site->stats.objects == 0);
    tdelete(site, &site->disk->sites_by_id, compare_site_ids);
    site->id = id;
    return tsearch(site, &site->disk->sites_by_id, compare_site_ids);
}

struct site_disk **disk_retain_sites(struct disk *disk)
{
    struct buffer sites = {0};
    disk_lock(disk);
    struct site_disk *site;
    TAILQ_FOREACH (site, &disk->sites, link) {
        if (buffer_reserve(&sites, 2 * sizeof(struct site_disk *))) {
            buffer_append(&sites, (struct span){(const char *)&site, sizeof(struct site_disk *)});
            site_cache_retain(site->cache);
        }
    }
    disk_unlock(disk);
    if (sites.data)
        memset(sites.data + sites.length, 0, sizeof(struct site_disk *));
    return (struct site_disk **)sites.data;
}

void disk_release_sites(struct site_disk **sites)
{
    for (struct site_disk **site = sites; site && *site; site++)
        site_cache_release((*site)->cache);
    free(sites);
}

struct site_disk *site_disk_create(struct disk *disk, struct site_cache *cache, const char *name,
                                   struct purge_list *purge_list)
{
    struct site_disk *site = malloc(sizeof *site);
    if (site)
        *site = (struct site_disk){
            .disk = disk,
            .cache = cache,
            .purge_list = purge_list,
            .name = name,
            .entries = PAGES_OF(struct disk_entry *, 7),
        };
    return site;
}

void site_disk_destroy(struct site_disk *site)
{
    if (site)
        pages_trim(&site->entries, 0);
    free(site);
}

void site_disk_set_limit(struct site_disk *site, uint64_t limit)
{
    disk_lock(site->disk);
    if (!site->registered)
        site->open = register_site(site);
    site->stats.limit = limit;
    disk_writer_wake(site->disk);
    disk_unlock(site->disk);
}

void site_disk_close(struct site_disk *site)
{
    disk_lock(site->disk);
    if (site->open)
        disk_mark_sites_changed(site->disk);
    site->open = false;
    disk_unlock(site->disk);
}

uint64_t site_disk_set_key_fingerprint(struct site_disk *site, uint64_t key_fingerprint)
{
    disk_lock(site->disk);
    uint64_t before = site->key_fingerprint;
    site->key_fingerprint = key_fingerprint;
    if (key_fingerprint != before)
        disk_mark_sites_changed(site->disk);
    disk_unlock(site->disk);
    return before;
}

int64_t site_disk_swept_stamp(const struct site_disk *site)
{
    return site->sweep.swept;
}

uint64_t site_disk_key_version(struct site_disk *site, struct span key)
{
    uint64_t key_hash = site_disk_key_hash(site, key);
    disk_lock(site->disk);
    uint64_t version = site->disk->volume->frozen ? 0 : disk_index_key_version(site, key_hash);
    disk_unlock(site->disk);
    return version;
}

bool site_disk_invalidate(struct site_disk *site, struct span key)
{
    uint64_t key_hash = site_disk_key_hash(site, key);
    disk_lock(site->disk);
    bool may_return = !hash_range_is_loaded(site->disk, hash_range_of(key_hash));
    for (struct disk_entry *entry = NULL; (entry = disk_index_next(site, key_hash, entry));) {
        may_return = true;
        entry_remove(entry);
    }
    disk_unlock(site->disk);
    return may_return;
}

void site_disk_remove(struct site_disk *site, const struct object *object)
{
    struct disk_entry *entry = disk_index_lock_and_find(site, object);
    if (entry && !object_version_is_later(entry->version, object_version(object)))
        entry_remove(entry);
    disk_unlock(site->disk);
}

struct disk_stats site_disk_stats(struct site_disk *site)
{
    disk_lock(site->disk);
    struct disk_stats stats = site->stats;
    if (stats.limit == 0 || stats.limit > site->disk->stats.limit)
        stats.limit = site->disk->stats.limit;
    disk_unlock(site->disk);
    return stats;
}

uint64_t site_disk_usage_key(const struct site_disk *site, const struct object *object)
{
    return usage_key_of(site->disk, site_disk_key_hash(site, object_key(object)),
                        object_variant(object));
}

void site_disk_raise_frequency(struct site_disk *site, const struct object *object,
                               double frequency)
{
    struct disk_entry *entry = disk_index_lock_and_find(site, object);
    if (entry)
        entry_count_requests(
            entry, MAX(frequency - evict_frequency(site->disk->evict, &entry->usage) + 0.5, 0));
    disk_unlock(site->disk);
}
