#include "store/housekeeper.h"

#include <malloc.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/mutex.h"
#include "base/thread.h"
#include "store/memory/runs.h"
#include "store/purges/journal.h"
#include "store/ram/partition.h"
#include "store/state/saved_clock.h"

#define STINT_MICROSECONDS 1000
#define BUSY_REST_MICROSECONDS 1000
#define IDLE_REST_MICROSECONDS 1000000

/* After a long sweep a shelf waits this many times as long, so that a stream of purges costs a
 * bounded share of a core. They are in force meanwhile. */
#define SWEEP_REST_FACTOR 4
#define LONG_SWEEP 20

/* But not while this much of them waits in memory to be retired. */
#define PRESSING_PURGE_BYTES (8 * MIB)

#define FEWEST_OBJECTS_WORTH_TRIMMING 4096

/* Bursts of requests leave holes in the heap, which malloc never gives back by itself. */
#define HEAP_TRIM_INTERVAL (20 * SECOND)
#define LARGEST_HEAP_BLOCK (512 * KIB)

/* A fetch that began before a retired purge is not stored, so purges are kept this long. */
#define PURGE_RETENTION (10 * MINUTE)

struct housekeeper {
    struct store *store;
    struct journal journal;
    struct saved_clock clock;
    pthread_t thread;
    bool started;
    pthread_mutex_t working; /* held for each turn */
    int64_t stint_end;
    uint64_t most_objects; /* since malloc was last trimmed */
    int64_t trimmed;       /* when the heap last was */
    atomic_bool heap_is_slack;

    pthread_mutex_t lock;
    pthread_cond_t woken;
    bool has_news;
    bool stopping;
    uint64_t turn;
    LIST_HEAD(, store_waiter) waiters;
};

static bool has_time(const struct housekeeper *housekeeper)
{
    return clock_steady_microseconds() < housekeeper->stint_end;
}

/* Gives each shelf a step in turn, and again while there is time. Returns whether work is left. */
static bool work_through(struct housekeeper *housekeeper, bool (*step)(struct site_cache *cache))
{
    bool left = false;
    for (struct site_cache *cache = NULL;
         (cache = store_next_site_cache(housekeeper->store, cache));) {
        bool more = step(cache);
        while (more && has_time(housekeeper))
            more = step(cache);
        left |= more;
    }
    return left;
}

static bool locked(struct site_cache *cache, bool (*step)(struct site_cache *cache))
{
    mutex_lock(&cache->store->lock);
    bool more = step(cache);
    ram_unlock(cache->store);
    return more;
}

static bool migrate(struct site_cache *cache)
{
    return locked(cache, partition_migrate);
}

static bool shrink(struct site_cache *cache)
{
    return locked(cache, partition_shrink);
}

static bool sweep(struct site_cache *cache)
{
    if (cache->sweeping == 0) {
        bool rests =
            clock_steady() < cache->next_sweep && cache->purge_list.bytes < PRESSING_PURGE_BYTES;
        if (cache->swept >= cache->purge_list.latest || rests)
            return false;
        cache->sweeping = cache->purge_list.latest;
        cache->sweep_cursor = SIZE_MAX;
        cache->sweep_started = clock_steady();
    }
    if (site_cache_walk(cache, &cache->sweep_cursor, NULL, NULL))
        return true;
    int64_t now = clock_steady();
    int64_t taken = now - cache->sweep_started;
    cache->next_sweep = taken < LONG_SWEEP ? now : now + SWEEP_REST_FACTOR * taken;
    cache->swept = cache->sweeping;
    cache->sweeping = 0;
    return cache->swept < cache->purge_list.latest;
}

static void retire(struct housekeeper *housekeeper)
{
    struct store *store = housekeeper->store;
    int64_t old = (clock_cache() - PURGE_RETENTION) * 1000;
    for (struct site_cache *cache = store_next_site_cache(store, NULL), *next; cache;
         cache = next) {
        next = store_next_site_cache(store, cache);
        int64_t swept = cache->site_disk
                            ? MIN(cache->swept, site_disk_swept_stamp(cache->site_disk))
                            : cache->swept;
        int64_t floor = cache->purge_list.floor;
        purge_list_retire(&cache->purge_list, swept, old);
        mutex_lock(&store->lock);
        bool is_unused =
            cache->references == 0 && cache->object_count == 0 && cache->account.used == 0;
        if (is_unused || cache->purge_list.floor != floor)
            journal_note_forgetting(&housekeeper->journal, store);
        if (is_unused)
            site_cache_destroy(cache);
        mutex_unlock(&store->lock);
    }
}

/* Finishes the receipts of one kind that were handed in before this turn began. */
static void finish_waiters(struct housekeeper *housekeeper, bool awaits_resize, int error)
{
    mutex_lock(&housekeeper->lock);
    for (struct store_waiter *waiter = LIST_FIRST(&housekeeper->waiters), *next; waiter;
         waiter = next) {
        next = LIST_NEXT(waiter, link);
        if (waiter->awaits_resize != awaits_resize || waiter->turn == housekeeper->turn)
            continue;
        LIST_REMOVE(waiter, link);
        waiter->error = error;
        waiter->finished = true;
        task_post(waiter->done);
    }
    mutex_unlock(&housekeeper->lock);
}

/* Gives idle memory back to the kernel. Returns whether time ran out first. */
static bool trim(struct housekeeper *housekeeper)
{
    /* The index and the policies' records are malloc's, and shrink with the number of objects. */
    uint64_t objects = store_stats(housekeeper->store).ram_objects;
    housekeeper->most_objects = MAX(housekeeper->most_objects, objects);
    if (atomic_exchange(&housekeeper->heap_is_slack, false) ||
        clock_steady() - housekeeper->trimmed > HEAP_TRIM_INTERVAL ||
        housekeeper->most_objects - objects > MAX(objects / 4, FEWEST_OBJECTS_WORTH_TRIMMING)) {
        housekeeper->most_objects = objects;
        housekeeper->trimmed = clock_steady();
        malloc_trim(0);
    }
    while (runs_trim()) {
        if (!has_time(housekeeper))
            return true;
    }
    return false;
}

/* Returns whether work is left. */
static bool take_turn(struct housekeeper *housekeeper)
{
    int error = journal_write(&housekeeper->journal, housekeeper->store);
    /* Before the receipts, so that a small site's figures are right when its purge is answered. */
    housekeeper->stint_end = clock_steady_microseconds() + STINT_MICROSECONDS;
    bool sweeping = work_through(housekeeper, sweep);
    finish_waiters(housekeeper, false, error);
    saved_clock_update(&housekeeper->clock);

    /* Everything moves before anything is evicted, so that the least valuable of all goes. */
    housekeeper->stint_end = clock_steady_microseconds() + STINT_MICROSECONDS;
    bool resizing = work_through(housekeeper, migrate) || work_through(housekeeper, shrink);
    if (!resizing)
        finish_waiters(housekeeper, true, 0);
    retire(housekeeper);
    bool trimming = !sweeping && !resizing && trim(housekeeper);
    return sweeping || resizing || trimming;
}

/* Returns false when it is time to stop. */
static bool rest(struct housekeeper *housekeeper, int64_t microseconds)
{
    int64_t until = clock_steady_microseconds() + microseconds;
    struct timespec deadline = {until / 1000000, until % 1000000 * 1000};
    mutex_lock(&housekeeper->lock);
    if (!housekeeper->has_news)
        pthread_cond_clockwait(&housekeeper->woken, &housekeeper->lock, CLOCK_MONOTONIC, &deadline);
    housekeeper->has_news = false;
    housekeeper->turn++;
    bool stopping = housekeeper->stopping;
    mutex_unlock(&housekeeper->lock);
    return !stopping;
}

static void *run(void *context)
{
    struct housekeeper *housekeeper = context;
    for (bool busy = true;
         rest(housekeeper, busy ? BUSY_REST_MICROSECONDS : IDLE_REST_MICROSECONDS);) {
        mutex_lock(&housekeeper->working);
        busy = take_turn(housekeeper);
        mutex_unlock(&housekeeper->working);
    }
    journal_write(&housekeeper->journal, housekeeper->store);
    saved_clock_update(&housekeeper->clock);
    return NULL;
}

/* Left alone, glibc raises both limits to suit the largest block ever freed. Every thread then
 * keeps up to twice that at the end of its heap, where malloc_trim does not reach. */
static void fix_heap_limits(void)
{
    mallopt(M_MMAP_THRESHOLD, LARGEST_HEAP_BLOCK);
    mallopt(M_TRIM_THRESHOLD, 2 * LARGEST_HEAP_BLOCK);
}

struct housekeeper *housekeeper_create(struct store *store)
{
    fix_heap_limits();
    struct housekeeper *housekeeper = malloc(sizeof *housekeeper);
    if (!housekeeper)
        return NULL;
    *housekeeper = (struct housekeeper){
        .store = store,
        .journal = {.lock = PTHREAD_MUTEX_INITIALIZER},
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .working = PTHREAD_MUTEX_INITIALIZER,
        .woken = PTHREAD_COND_INITIALIZER,
    };
    saved_clock_load(&housekeeper->clock, store->disk ? store->state_dir : NULL);
    return housekeeper;
}

/* False if memory ran out. */
static bool doubt_if_ages_are_unknown(struct housekeeper *housekeeper)
{
    if (saved_clock_confirm(&housekeeper->clock))
        return true;
    for (struct site_cache *cache = NULL;
         (cache = store_next_site_cache(housekeeper->store, cache));) {
        if (!journal_enter(&housekeeper->journal, cache, &PURGE_REVALIDATE_ALL))
            return false;
    }
    return true;
}

/* The file of purges is written last, since it then loses those of sites that have gone. */
static bool open_folder(struct store *store, struct buffer *errors)
{
    struct journal *journal = &store->housekeeper->journal;
    const char *folder = state_dir_path(store->state_dir);
    if (!journal_read(journal, store, errors))
        return false;
    struct purge_file_state purges = {journal->is_missing, journal->saved, journal->cache_file};
    return (store->disk ? disk_open(store->disk, folder, &purges, errors)
                        : disk_delete(folder, errors)) &&
           journal_start(journal, store);
}

bool store_recover(struct store *store, struct buffer *errors)
{
    struct housekeeper *housekeeper = store->housekeeper;
    housekeeper->started = (!store->state_dir || open_folder(store, errors)) &&
                           doubt_if_ages_are_unknown(housekeeper) &&
                           (!store->disk || disk_start(store->disk)) &&
                           thread_start(&housekeeper->thread, "housekeeper", run, housekeeper);
    return housekeeper->started;
}

/* With the lock held. */
static void signal_news(struct housekeeper *housekeeper)
{
    housekeeper->has_news = true;
    pthread_cond_signal(&housekeeper->woken);
}

void housekeeper_wake(struct housekeeper *housekeeper)
{
    mutex_lock(&housekeeper->lock);
    signal_news(housekeeper);
    mutex_unlock(&housekeeper->lock);
}

void store_trim_heap(struct store *store)
{
    store->housekeeper->heap_is_slack = true;
}

int housekeeper_pause(struct housekeeper *housekeeper)
{
    mutex_lock(&housekeeper->working);
    return journal_write(&housekeeper->journal, housekeeper->store);
}

int store_sync_purges(struct store *store)
{
    int error = housekeeper_pause(store->housekeeper);
    mutex_unlock(&store->housekeeper->working);
    return error;
}

struct purge_file_position store_purge_position(struct store *store)
{
    struct journal *journal = &store->housekeeper->journal;
    mutex_lock(&journal->lock);
    struct purge_file_position position = journal->saved;
    mutex_unlock(&journal->lock);
    return position;
}

void store_note_cluster_log(struct store *store, int64_t stamp)
{
    journal_note_cluster_log(&store->housekeeper->journal, stamp);
}

int64_t store_cluster_log(struct store *store)
{
    return store->housekeeper->journal.cluster_log;
}

void housekeeper_resume(struct housekeeper *housekeeper)
{
    housekeeper->journal.unsound = housekeeper->store->state_dir != NULL;
    mutex_unlock(&housekeeper->working);
    housekeeper_wake(housekeeper);
}

void housekeeper_destroy(struct housekeeper *housekeeper)
{
    if (!housekeeper)
        return;
    mutex_lock(&housekeeper->lock);
    housekeeper->stopping = true;
    signal_news(housekeeper);
    mutex_unlock(&housekeeper->lock);
    if (housekeeper->started)
        pthread_join(housekeeper->thread, NULL);
    buffer_free(&housekeeper->journal.pending);
    free(housekeeper);
}

bool housekeeper_enter_purge(struct housekeeper *housekeeper, struct site_cache *cache,
                             const struct purge *purge)
{
    bool entered = journal_enter(&housekeeper->journal, cache, purge);
    housekeeper_wake(housekeeper);
    if (cache->store->disk)
        disk_wake_sweeper(cache->store->disk);
    return entered;
}

static void hand_in(struct store *store, struct store_waiter *waiter, struct task *done,
                    bool awaits_resize)
{
    struct housekeeper *housekeeper = store->housekeeper;
    mutex_lock(&housekeeper->lock);
    *waiter = (struct store_waiter){
        .done = done, .store = store, .awaits_resize = awaits_resize, .turn = housekeeper->turn};
    LIST_INSERT_HEAD(&housekeeper->waiters, waiter, link);
    signal_news(housekeeper);
    mutex_unlock(&housekeeper->lock);
}

void store_await_purges(struct store *store, struct store_waiter *waiter, struct task *done)
{
    hand_in(store, waiter, done, false);
}

void store_await_resize(struct store *store, struct store_waiter *waiter, struct task *done)
{
    hand_in(store, waiter, done, true);
}

void store_waiter_cancel(struct store_waiter *waiter)
{
    if (!waiter->store)
        return;
    struct housekeeper *housekeeper = waiter->store->housekeeper;
    mutex_lock(&housekeeper->lock);
    if (!waiter->finished)
        LIST_REMOVE(waiter, link);
    mutex_unlock(&housekeeper->lock);
    waiter->store = NULL;
}
