#include "store/store.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/aligned.h"
#include "base/hash.h"
#include "base/log.h"
#include "store/disk/volume.h"
#include "store/memory/leak_check.h"
#include "store/private.h"
#include "store/ram/partition_eviction.h"

#define ASSERT_MAIN_THREAD() DEBUG_ASSERT(gettid() == getpid())

static struct purge_list *next_purge_list(void *ram, struct purge_list *list)
{
    struct site_cache *next =
        site_cache_next(ram, list ? CONTAINER_OF(list, struct site_cache, purge_list) : NULL);
    return next ? &next->purge_list : NULL;
}

struct store *store_create(const struct cache_settings *settings, struct state_dir *state_dir)
{
    struct store *store = alloc_cache_aligned(sizeof *store);
    if (!store)
        return NULL;
    struct ram *ram = &store->ram;
    pthread_mutex_init(&ram->lock, NULL);
    ram->policy = settings->ram_policy;
    ram->index = index_create();
    ram->pool.evict = evict_create(ram->policy, random_number());
    store->state_dir = state_dir;
    purge_file_init(&store->purge_file, state_dir, next_purge_list, ram);
    bool wants_disk = settings->disk > 0 && state_dir;
    store->disk = wants_disk ? disk_create(settings) : NULL;
    store->housekeeper = housekeeper_create(store);
    if (!ram->index || !ram->pool.evict || (wants_disk && !store->disk) || !store->housekeeper) {
        store_destroy(store);
        return NULL;
    }
    saved_clock_load(&store->clock, store->disk ? state_dir : NULL);
    return store;
}

/* Releases the site's objects. Returns false if anything is then still charged to it or uses it. */
static bool release_objects(struct site_cache *cache)
{
    for (size_t i = 0; i < cache->object_count; i++) {
        cache->objects[i]->ram_state = RAM_ABSENT;
        object_release(cache->objects[i]);
    }
    bool clean = leak_check(cache->account.used, "bytes charged to the site %s", cache->site);
    return leak_check(cache->references, "references to the site %s", cache->site) && clean;
}

bool store_destroy(struct store *store)
{
    if (!store)
        return true;
    housekeeper_destroy(store->housekeeper);
    bool clean = disk_destroy(store->disk);
    for (struct site_cache *cache = LIST_FIRST(&store->ram.caches), *next; cache; cache = next) {
        next = LIST_NEXT(cache, link);
        clean &= release_objects(cache);
        site_cache_destroy(cache);
    }
    index_destroy(store->ram.index);
    evict_destroy(store->ram.pool.evict);
    purge_file_free(&store->purge_file);
    free(store);
    return clean;
}

struct disk *store_disk(const struct store *store)
{
    return store->disk;
}

/* Site caches. */

struct site_cache *site_cache_create(struct store *store, const char *site)
{
    struct site_cache *cache = alloc_cache_aligned(sizeof *cache);
    char *name = strdup(site);
    struct site_disk *site_disk =
        cache && store->disk ? site_disk_create(store->disk, cache, name, &cache->purge_list)
                             : NULL;
    if (!cache || !name || (store->disk && !site_disk)) {
        site_disk_destroy(site_disk);
        free(cache);
        free(name);
        return NULL;
    }
    *cache = (struct site_cache){
        .ram = &store->ram,
        .site = name,
        .references = 1,
        .site_disk = site_disk,
        .account = {.lock = PTHREAD_MUTEX_INITIALIZER, .total = &cache->own.charged},
    };
    purge_list_init(&cache->purge_list, name);
    mutex_lock(&store->ram.lock);
    /* The factor is odd, so different counts give different seeds. */
    cache->seed = ++store->ram.caches_created * UINT64_C(0x9e3779b97f4a7c15);
    LIST_INSERT_HEAD(&store->ram.caches, cache, link);
    mutex_unlock(&store->ram.lock);
    return cache;
}

void site_cache_destroy(struct site_cache *cache)
{
    LIST_REMOVE(cache, link);
    site_disk_destroy(cache->site_disk);
    purge_list_free(&cache->purge_list);
    evict_destroy(cache->own.evict);
    free(cache->objects);
    free(cache->site);
    free(cache);
}

void store_set_quotas(struct store *store, struct site_cache *const *caches,
                      const struct site_quota *quotas, size_t count, uint64_t pool)
{
    ASSERT_MAIN_THREAD();
    mutex_lock(&store->ram.lock);
    struct site_cache *cache;
    LIST_FOREACH (cache, &store->ram.caches, link)
        cache->open = false;
    store->ram.pool.limit = pool;
    store->ram.pool_has_protected = false;
    for (size_t i = 0; i < count; i++) {
        caches[i]->open = true;
        partition_set_quota(caches[i], quotas[i]);
        if (caches[i]->site_disk)
            site_disk_set_limit(caches[i]->site_disk, quotas[i].disk);
        store->ram.pool_has_protected |=
            quotas[i].pooled ? quotas[i].minimum > 0 : caches[i]->misplaced > 0;
    }
    /* What a closed site cache still holds must not push out the pool's live content. */
    LIST_FOREACH (cache, &store->ram.caches, link) {
        if (!cache->open)
            account_move(&cache->account, &cache->own.charged);
        if (!cache->open && cache->site_disk)
            site_disk_close(cache->site_disk);
    }
    mutex_unlock(&store->ram.lock);
    housekeeper_wake(store->housekeeper);
}

bool site_cache_update_key_fingerprint(struct site_cache *cache, uint64_t key_fingerprint)
{
    ASSERT_MAIN_THREAD();
    uint64_t before = cache->site_disk
                          ? site_disk_set_key_fingerprint(cache->site_disk, key_fingerprint)
                          : cache->key_fingerprint;
    cache->key_fingerprint = key_fingerprint;
    return before != 0 && before != key_fingerprint;
}

/* Purging. */

static bool add_purge(struct site_cache *cache, const struct purge *purge)
{
    struct store *store = store_of(cache);
    bool added = purge_file_add(&store->purge_file, &cache->purge_list, purge);
    if (!added && holdoff_try(&store->failed_purge_log, SECOND))
        log_line("cannot purge the site %s: out of memory; it may serve outdated content",
                 cache->site);
    housekeeper_wake(store->housekeeper);
    if (store->disk)
        disk_wake_maintenance(store->disk);
    return added;
}

bool site_cache_purge(struct site_cache *cache, const struct purge *purge)
{
    cache->purges += purge->kind != PURGE_REVALIDATE;
    return add_purge(cache, purge);
}

void site_cache_invalidate(struct site_cache *cache, struct key key)
{
    ram_remove_key(cache, key);
    if (cache->site_disk && site_disk_invalidate(cache->site_disk, key.text)) {
        struct purge purge = purge_of_key(key.text);
        add_purge(cache, &purge);
    }
}

int store_write_purges(struct store *store)
{
    struct purge_file_position before = store_purge_position(store);
    int error = purge_file_write(&store->purge_file);
    struct purge_file_position after = store_purge_position(store);
    if (store->disk && !purge_file_position_covers(before, after))
        disk_set_purge_position(store->disk, after);
    return error;
}

int store_sync_purges(struct store *store)
{
    ASSERT_MAIN_THREAD();
    housekeeper_pause(store->housekeeper);
    int error = store_write_purges(store);
    housekeeper_resume(store->housekeeper);
    return error;
}

void store_note_retired_purges(struct store *store)
{
    struct purge_file *file = &store->purge_file;
    if (store->disk)
        file->oldest_disk_stamp = MAX(file->oldest_disk_stamp, disk_synced_stamp(store->disk));
}

struct purge_file_position store_purge_position(struct store *store)
{
    return purge_file_synced_position(&store->purge_file);
}

void store_note_cluster_log(struct store *store, int64_t stamp)
{
    purge_file_note_cluster_log(&store->purge_file, stamp);
}

int64_t store_cluster_log(struct store *store)
{
    return store->purge_file.cluster_log;
}

/* Recovery. */

/* The purge file is rewritten last, because it then loses the purges of sites that have gone. */
static bool recover_files(struct store *store, struct buffer *errors)
{
    struct purge_file *file = &store->purge_file;
    const char *path = state_dir_path(store->state_dir);
    if (!purge_file_load(file, errors))
        return false;
    if (store->disk ? !disk_open(store->disk, path, file, errors) : !volume_delete(path, errors))
        return false;
    if (!purge_file_start(file, store->disk != NULL))
        return false;
    if (file->had_unknown_sites)
        store_note_retired_purges(store);
    int error = store_write_purges(store);
    if (error != 0)
        log_line("cannot write %s/" PURGE_FILE_NAME ": %s", path, strerror(error));
    return true;
}

bool store_recover(struct store *store, struct buffer *errors)
{
    if (store->state_dir && !recover_files(store, errors))
        return false;
    bool ages_are_known = saved_clock_confirm(&store->clock);
    if (!ages_are_known && !purge_file_add_to_all(&store->purge_file, &PURGE_REVALIDATE_ALL))
        return false;
    return (!store->disk || disk_start(store->disk)) && housekeeper_start(store->housekeeper);
}

/* Statistics. */

struct site_cache_stats site_cache_stats(struct site_cache *cache)
{
    mutex_lock(&cache->ram->lock);
    struct site_cache_stats stats = {
        .ram_bytes = cache->account.used,
        .ram_limit = cache->quota.limit,
        .ram_objects = cache->object_count,
        .ram_evictions = cache->evictions,
        .purges = cache->purges,
    };
    mutex_unlock(&cache->ram->lock);
    if (cache->site_disk)
        stats.disk = site_disk_stats(cache->site_disk);
    return stats;
}

struct store_stats store_stats(struct store *store)
{
    mutex_lock(&store->ram.lock);
    struct store_stats stats = {.ram_bytes = partition_bytes(&store->ram.pool)};
    struct site_cache *cache;
    LIST_FOREACH (cache, &store->ram.caches, link) {
        stats.ram_bytes += partition_bytes(&cache->own);
        stats.ram_objects += cache->object_count;
    }
    mutex_unlock(&store->ram.lock);
    if (store->disk)
        stats.disk = disk_stats(store->disk);
    return stats;
}

/* Upgrades. */

void store_freeze(struct store *store, struct buffer *pins)
{
    ASSERT_MAIN_THREAD();
    if (store->disk)
        disk_freeze(store->disk, pins);
    housekeeper_pause(store->housekeeper);
    store_write_purges(store); /* which logs any failure */
    if (store->state_dir)
        state_dir_freeze(store->state_dir);
}

/* The other process may have written the purge file, so it is not appended to. */
static void resume_housekeeper(struct store *store)
{
    ASSERT_MAIN_THREAD();
    store->purge_file.needs_rewrite = store->state_dir != NULL;
    housekeeper_resume(store->housekeeper);
    housekeeper_wake(store->housekeeper);
}

void store_thaw(struct store *store)
{
    if (store->state_dir)
        state_dir_thaw(store->state_dir);
    resume_housekeeper(store);
    if (store->disk)
        disk_thaw(store->disk);
}

void store_hand_off(struct store *store)
{
    if (store->state_dir)
        state_dir_hand_off(store->state_dir);
    resume_housekeeper(store);
    if (store->disk)
        disk_hand_off(store->disk);
}

bool store_pin_bodies(struct store *store, struct span pins)
{
    return !store->disk || disk_pin_bodies(store->disk, pins);
}

void store_take_over(struct store *store)
{
    if (store->disk)
        disk_take_over(store->disk);
}

void store_unpin_bodies(struct store *store)
{
    if (store->disk)
        disk_unpin_bodies(store->disk);
}
