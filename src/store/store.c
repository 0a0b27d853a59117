/* The store as a whole, and the coming and going of shelves. */
#include "store/store.h"

#include <stdlib.h>

#include "base/apart.h"
#include "base/hash.h"
#include "store/housekeeper.h"
#include "store/memory/leak.h"
#include "store/ram.h"

struct store *store_create(const struct cache_settings *settings, struct state *state)
{
    struct store *store = allocate_apart(sizeof *store);
    if (!store)
        return NULL;
    pthread_mutex_init(&store->lock, NULL);
    store->state = state;
    store->policy = settings->ram_policy;
    store->index = index_create();
    store->pool.evict = evict_create(store->policy, random_number());
    bool wants_disk = settings->disk > 0 && state;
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
static bool shelf_empties(struct shelf *shelf)
{
    for (size_t i = 0; i < shelf->object_count; i++)
        object_release(shelf->objects[i]);
    bool clean = none_leaked(shelf->account.used, "bytes charged to the site %s", shelf->site);
    return none_leaked(shelf->references, "references to the site %s", shelf->site) && clean;
}

bool store_destroy(struct store *store)
{
    if (!store)
        return true;
    housekeeper_destroy(store->housekeeper);
    bool clean = disk_destroy(store->disk);
    for (struct shelf *shelf = LIST_FIRST(&store->shelves), *next; shelf; shelf = next) {
        next = LIST_NEXT(shelf, link);
        clean &= shelf_empties(shelf);
        shelf_destroy(shelf);
    }
    index_destroy(store->index);
    evict_destroy(store->pool.evict);
    free(store);
    return clean;
}

struct shelf *shelf_create(struct store *store, const char *site)
{
    struct shelf *shelf = allocate_apart(sizeof *shelf);
    char *name = strdup(site);
    struct rack *rack =
        shelf && store->disk ? rack_create(store->disk, shelf, name, &shelf->ledger) : NULL;
    if (!shelf || !name || (store->disk && !rack)) {
        rack_destroy(rack);
        free(shelf);
        free(name);
        return NULL;
    }
    *shelf = (struct shelf){
        .store = store,
        .site = name,
        .references = 1,
        .rack = rack,
        .account = {.lock = PTHREAD_MUTEX_INITIALIZER, .total = &shelf->own.charged},
    };
    ledger_init(&shelf->ledger);
    pthread_mutex_lock(&store->lock);
    shelf->seed = ++store->shelves_created * UINT64_C(0x9e3779b97f4a7c15); /* odd: one to one */
    LIST_INSERT_HEAD(&store->shelves, shelf, link);
    pthread_mutex_unlock(&store->lock);
    return shelf;
}

struct shelf *shelf_retain(struct shelf *shelf)
{
    shelf->references++;
    return shelf;
}

/* The housekeeper destroys it, once it is empty. */
void shelf_release(struct shelf *shelf)
{
    if (shelf)
        shelf->references--;
}

uint64_t shelf_seed(const struct shelf *shelf)
{
    return shelf->seed;
}

struct disk *store_disk(const struct store *store)
{
    return store->disk;
}

struct rack *shelf_rack(const struct shelf *shelf)
{
    return shelf->rack;
}

/* Its objects must be gone. */
void shelf_destroy(struct shelf *shelf)
{
    LIST_REMOVE(shelf, link);
    rack_destroy(shelf->rack);
    ledger_free(&shelf->ledger);
    evict_destroy(shelf->own.evict);
    free(shelf->objects);
    free(shelf->site);
    free(shelf);
}

void store_arrange(struct store *store, struct shelf *const *shelves,
                   const struct allotment *allotments, size_t count, uint64_t pool)
{
    pthread_mutex_lock(&store->lock);
    struct shelf *shelf;
    LIST_FOREACH (shelf, &store->shelves, link)
        shelf->open = false;
    store->pool.limit = pool;
    store->pool_is_guarded = false;
    for (size_t i = 0; i < count; i++) {
        shelves[i]->open = true;
        ram_allot(shelves[i], allotments[i]);
        if (shelves[i]->rack)
            rack_allot(shelves[i]->rack, allotments[i].disk);
        store->pool_is_guarded |=
            allotments[i].pooled ? allotments[i].minimum > 0 : shelves[i]->strays > 0;
    }
    /* What a closed shelf still holds must not push out the pool's live content. */
    LIST_FOREACH (shelf, &store->shelves, link) {
        if (!shelf->open)
            account_move(&shelf->account, &shelf->own.charged);
        if (!shelf->open && shelf->rack)
            rack_close(shelf->rack);
    }
    pthread_mutex_unlock(&store->lock);
    housekeeper_wake(store->housekeeper);
}

bool shelf_rekey(struct shelf *shelf, uint64_t keying)
{
    uint64_t before = shelf->rack ? rack_rekey(shelf->rack, keying) : shelf->keying;
    shelf->keying = keying;
    return before != 0 && before != keying;
}

struct shelf_figures shelf_figures(struct shelf *shelf)
{
    pthread_mutex_lock(&shelf->store->lock);
    struct shelf_figures figures = {
        .ram_bytes = shelf->account.used,
        .ram_limit = shelf->allotment.limit,
        .ram_objects = shelf->object_count,
        .ram_evictions = shelf->evictions,
        .purges = shelf->purges,
    };
    pthread_mutex_unlock(&shelf->store->lock);
    if (shelf->rack)
        figures.disk = rack_figures(shelf->rack);
    return figures;
}

struct store_figures store_figures(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    struct store_figures figures = {.ram_bytes = ram_partition_bytes(&store->pool)};
    struct shelf *shelf;
    LIST_FOREACH (shelf, &store->shelves, link) {
        figures.ram_bytes += ram_partition_bytes(&shelf->own);
        figures.ram_objects += shelf->object_count;
    }
    pthread_mutex_unlock(&store->lock);
    if (store->disk)
        figures.disk = disk_figures(store->disk);
    return figures;
}

struct shelf *store_next_shelf(struct store *store, struct shelf *shelf)
{
    pthread_mutex_lock(&store->lock);
    struct shelf *next = shelf ? LIST_NEXT(shelf, link) : LIST_FIRST(&store->shelves);
    pthread_mutex_unlock(&store->lock);
    return next;
}
