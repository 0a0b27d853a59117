/* The store as a whole, and the coming and going of shelves. */
#include "store/store.h"

#include <stdlib.h>

#include "base/aligned.h"
#include "base/hash.h"
#include "base/mutex.h"
#include "store/housekeeper.h"
#include "store/memory/leak_check.h"
#include "store/ram/partition.h"

struct store *store_create(const struct cache_settings *settings, struct state_dir *state_dir)
{
    struct store *store = alloc_cache_aligned(sizeof *store);
    if (!store)
        return NULL;
    pthread_mutex_init(&store->lock, NULL);
    store->state_dir = state_dir;
    store->policy = settings->ram_policy;
    store->index = index_create();
    store->pool.evict = evict_create(store->policy, random_number());
    bool wants_disk = settings->disk > 0 && state_dir;
    store->disk = wants_disk ? disk_create(settings) : NULL;
    if (store->index && store->pool.evict && (store->disk || !wants_disk))
        store->housekeeper = housekeeper_create(store);
    if (!store->housekeeper) {
        store_destroy(store);
        return NULL;
    }
    return store;
}

/* Lets go of its objects, after which nothing should be left that counts on it. */
static bool site_cache_empties(struct site_cache *cache)
{
    for (size_t i = 0; i < cache->object_count; i++)
        object_release(cache->objects[i]);
    bool clean = leak_check(cache->account.used, "bytes charged to the site %s", cache->site);
    return leak_check(cache->references, "references to the site %s", cache->site) && clean;
}

bool store_destroy(struct store *store)
{
    if (!store)
        return true;
    housekeeper_destroy(store->housekeeper);
    bool clean = disk_destroy(store->disk);
    for (struct site_cache *cache = LIST_FIRST(&store->caches), *next; cache; cache = next) {
        next = LIST_NEXT(cache, link);
        clean &= site_cache_empties(cache);
        site_cache_destroy(cache);
    }
    index_destroy(store->index);
    evict_destroy(store->pool.evict);
    free(store);
    return clean;
}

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
        .store = store,
        .site = name,
        .references = 1,
        .site_disk = site_disk,
        .account = {.lock = PTHREAD_MUTEX_INITIALIZER, .total = &cache->own.charged},
    };
    purge_list_init(&cache->purge_list);
    mutex_lock(&store->lock);
    cache->seed = ++store->caches_created * UINT64_C(0x9e3779b97f4a7c15); /* odd: one to one */
    LIST_INSERT_HEAD(&store->caches, cache, link);
    mutex_unlock(&store->lock);
    return cache;
}

struct site_cache *site_cache_retain(struct site_cache *cache)
{
    cache->references++;
    return cache;
}

/* The housekeeper destroys it, once it is empty. */
void site_cache_release(struct site_cache *cache)
{
    if (cache)
        cache->references--;
}

uint64_t site_cache_hash_seed(const struct site_cache *cache)
{
    return cache->seed;
}

struct disk *store_disk(const struct store *store)
{
    return store->disk;
}

struct site_disk *site_cache_disk(const struct site_cache *cache)
{
    return cache->site_disk;
}

/* Its objects must be gone. */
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
    mutex_lock(&store->lock);
    struct site_cache *cache;
    LIST_FOREACH (cache, &store->caches, link)
        cache->open = false;
    store->pool.limit = pool;
    store->pool_has_protected = false;
    for (size_t i = 0; i < count; i++) {
        caches[i]->open = true;
        partition_set_quota(caches[i], quotas[i]);
        if (caches[i]->site_disk)
            site_disk_set_limit(caches[i]->site_disk, quotas[i].disk);
        store->pool_has_protected |=
            quotas[i].pooled ? quotas[i].minimum > 0 : caches[i]->unmigrated > 0;
    }
    /* What a closed shelf still holds must not push out the pool's live content. */
    LIST_FOREACH (cache, &store->caches, link) {
        if (!cache->open)
            account_move(&cache->account, &cache->own.charged);
        if (!cache->open && cache->site_disk)
            site_disk_close(cache->site_disk);
    }
    mutex_unlock(&store->lock);
    housekeeper_wake(store->housekeeper);
}

bool site_cache_update_key_fingerprint(struct site_cache *cache, uint64_t key_fingerprint)
{
    uint64_t before = cache->site_disk
                          ? site_disk_set_key_fingerprint(cache->site_disk, key_fingerprint)
                          : cache->key_fingerprint;
    cache->key_fingerprint = key_fingerprint;
    return before != 0 && before != key_fingerprint;
}

struct site_cache_stats site_cache_stats(struct site_cache *cache)
{
    mutex_lock(&cache->store->lock);
    struct site_cache_stats stats = {
        .ram_bytes = cache->account.used,
        .ram_limit = cache->quota.limit,
        .ram_objects = cache->object_count,
        .ram_evictions = cache->evictions,
        .purges = cache->purges,
    };
    mutex_unlock(&cache->store->lock);
    if (cache->site_disk)
        stats.disk = site_disk_stats(cache->site_disk);
    return stats;
}

struct store_stats store_stats(struct store *store)
{
    mutex_lock(&store->lock);
    struct store_stats stats = {.ram_bytes = partition_bytes(&store->pool)};
    struct site_cache *cache;
    LIST_FOREACH (cache, &store->caches, link) {
        stats.ram_bytes += partition_bytes(&cache->own);
        stats.ram_objects += cache->object_count;
    }
    mutex_unlock(&store->lock);
    if (store->disk)
        stats.disk = disk_stats(store->disk);
    return stats;
}

struct site_cache *store_next_site_cache(struct store *store, struct site_cache *cache)
{
    mutex_lock(&store->lock);
    struct site_cache *next = cache ? LIST_NEXT(cache, link) : LIST_FIRST(&store->caches);
    mutex_unlock(&store->lock);
    return next;
}
