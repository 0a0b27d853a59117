/* The store's own thread, for work that would hold up a worker: syncing purges, sweeping what they
 * cover out of RAM, moving or evicting content after a change of quotas, and returning idle memory.
 * It works in short turns, and sleeps between them. */
#include <stdlib.h>

#include "base/clock.h"
#include "base/heap.h"
#include "base/thread.h"
#include "store/memory/runs.h"
#include "store/private.h"
#include "store/ram/partition_eviction.h"

#define TIME_SLICE_MICROSECONDS 1000
#define BUSY_SLEEP_MICROSECONDS 1000
#define IDLE_SLEEP_MICROSECONDS 1000000

/* A rest follows a sweep that takes this many milliseconds, unless the purge list is this large. */
#define LONG_SWEEP 20
#define URGENT_PURGE_BYTES (8 * MIB)

/* A fetch that began before a retired purge is not stored, so purges are kept this long. */
#define PURGE_RETENTION (10 * MINUTE)

#define FEWEST_OBJECTS_WORTH_TRIMMING 4096

struct housekeeper {
    struct store *store;
    pthread_t thread;
    bool started;
    pthread_mutex_t working; /* held for each turn, and while paused */
    int64_t slice_end;
    uint64_t peak_objects; /* since it last asked for the heap to be trimmed */

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t wake;
    bool woken;
    bool stopping;
    uint64_t turn;
    LIST_HEAD(, store_waiter) waiters;
};

static void begin_time_slice(struct housekeeper *housekeeper)
{
    housekeeper->slice_end = clock_steady_microseconds() + TIME_SLICE_MICROSECONDS;
}

static bool has_time(const struct housekeeper *housekeeper)
{
    return clock_steady_microseconds() < housekeeper->slice_end;
}

/* Runs `step` for each site at least once, and again while it has more to do and there is time.
 * Returns whether work is left. */
static bool step_each_site(struct housekeeper *housekeeper, bool (*step)(struct site_cache *cache))
{
    struct ram *ram = &housekeeper->store->ram;
    bool left = false;
    for (struct site_cache *cache = NULL; (cache = site_cache_next(ram, cache));) {
        bool more = step(cache);
        while (more && has_time(housekeeper))
            more = step(cache);
        left |= more;
    }
    return left;
}

static bool sweep_step(struct site_cache *cache)
{
    struct sweep *sweep = &cache->sweep;
    const struct purge_list *purges = &cache->purge_list;
    if (!sweep_begin(sweep, purges, purges->bytes >= URGENT_PURGE_BYTES))
        return false;
    if (site_cache_walk(cache, &sweep->cursor, NULL, NULL))
        return true;
    sweep_end_walk(sweep, LONG_SWEEP);
    sweep_finish(sweep);
    return sweep->swept < purges->latest;
}

/* Retires the purges that both tiers have swept, and destroys the site caches that are unused. */
static void retire(struct store *store)
{
    struct ram *ram = &store->ram;
    int64_t old = (clock_cache() - PURGE_RETENTION) * 1000;
    for (struct site_cache *cache = site_cache_next(ram, NULL), *next; cache; cache = next) {
        next = site_cache_next(ram, cache);
        int64_t swept = cache->sweep.swept;
        if (cache->site_disk)
            swept = MIN(swept, site_disk_swept_stamp(cache->site_disk));
        int64_t floor = cache->purge_list.floor;
        purge_list_retire(&cache->purge_list, swept, old);
        mutex_lock(&ram->lock);
        bool is_unused =
            cache->references == 0 && cache->object_count == 0 && cache->account.used == 0;
        if (is_unused || cache->purge_list.floor != floor)
            store_note_retired_purges(store);
        if (is_unused)
            site_cache_destroy(cache);
        mutex_unlock(&ram->lock);
    }
}

/* Finishes the waiters of one kind that began to wait before this turn did. */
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

/* Returns idle memory to the kernel. True if time ran out first. */
static bool trim_memory(struct housekeeper *housekeeper)
{
    /* The index and the policies' records are on the heap, and shrink as objects go. */
    uint64_t objects = store_stats(housekeeper->store).ram_objects;
    housekeeper->peak_objects = MAX(housekeeper->peak_objects, objects);
    if (housekeeper->peak_objects - objects > MAX(objects / 4, FEWEST_OBJECTS_WORTH_TRIMMING)) {
        housekeeper->peak_objects = objects;
        heap_request_trim();
    }
    heap_trim_if_due();
    while (runs_trim()) {
        if (!has_time(housekeeper))
            return true;
    }
    return false;
}

/* Returns whether work is left. */
static bool take_turn(struct housekeeper *housekeeper)
{
    struct store *store = housekeeper->store;
    int error = store_write_purges(store);
    /* Sweep first, so that a small site's statistics are right when its purge is answered. */
    begin_time_slice(housekeeper);
    bool sweeping = step_each_site(housekeeper, sweep_step);
    finish_waiters(housekeeper, false, error);
    saved_clock_update(&store->clock);

    /* Everything moves before anything is evicted, so that the least valuable of all goes. */
    begin_time_slice(housekeeper);
    bool resizing = step_each_site(housekeeper, partition_relocate) ||
                    step_each_site(housekeeper, partition_shrink);
    if (!resizing)
        finish_waiters(housekeeper, true, 0);
    retire(store);
    return sweeping || resizing || trim_memory(housekeeper);
}

/* Returns false when it is time to stop. */
static bool sleep_until_turn(struct housekeeper *housekeeper, int64_t microseconds)
{
    int64_t until = clock_steady_microseconds() + microseconds;
    struct timespec deadline = {until / 1000000, until % 1000000 * 1000};
    mutex_lock(&housekeeper->lock);
    if (!housekeeper->woken)
        pthread_cond_clockwait(&housekeeper->wake, &housekeeper->lock, CLOCK_MONOTONIC, &deadline);
    housekeeper->woken = false;
    housekeeper->turn++;
    bool stopping = housekeeper->stopping;
    mutex_unlock(&housekeeper->lock);
    return !stopping;
}

static void *run(void *context)
{
    struct housekeeper *housekeeper = context;
    for (bool busy = true;
         sleep_until_turn(housekeeper, busy ? BUSY_SLEEP_MICROSECONDS : IDLE_SLEEP_MICROSECONDS);) {
        mutex_lock(&housekeeper->working);
        busy = take_turn(housekeeper);
        mutex_unlock(&housekeeper->working);
    }
    store_write_purges(housekeeper->store);
    saved_clock_update(&housekeeper->store->clock);
    return NULL;
}

struct housekeeper *housekeeper_create(struct store *store)
{
    struct housekeeper *housekeeper = malloc(sizeof *housekeeper);
    if (housekeeper)
        *housekeeper = (struct housekeeper){
            .store = store,
            .working = PTHREAD_MUTEX_INITIALIZER,
            .lock = PTHREAD_MUTEX_INITIALIZER,
            .wake = PTHREAD_COND_INITIALIZER,
        };
    return housekeeper;
}

bool housekeeper_start(struct housekeeper *housekeeper)
{
    ASSERT(!housekeeper->started);
    housekeeper->started = thread_start(&housekeeper->thread, "housekeeper", run, housekeeper);
    return housekeeper->started;
}

static void wake_locked(struct housekeeper *housekeeper)
{
    ASSERT_LOCKED(&housekeeper->lock);
    housekeeper->woken = true;
    pthread_cond_signal(&housekeeper->wake);
}

void housekeeper_wake(struct housekeeper *housekeeper)
{
    mutex_lock(&housekeeper->lock);
    wake_locked(housekeeper);
    mutex_unlock(&housekeeper->lock);
}

void housekeeper_pause(struct housekeeper *housekeeper)
{
    mutex_lock(&housekeeper->working);
}

void housekeeper_resume(struct housekeeper *housekeeper)
{
    mutex_unlock(&housekeeper->working);
}

void housekeeper_destroy(struct housekeeper *housekeeper)
{
    if (!housekeeper)
        return;
    mutex_lock(&housekeeper->lock);
    housekeeper->stopping = true;
    wake_locked(housekeeper);
    mutex_unlock(&housekeeper->lock);
    if (housekeeper->started)
        pthread_join(housekeeper->thread, NULL);
    free(housekeeper);
}

/* Waiters. */

static void begin_wait(struct store *store, struct store_waiter *waiter, struct task *done,
                       bool awaits_resize)
{
    struct housekeeper *housekeeper = store->housekeeper;
    mutex_lock(&housekeeper->lock);
    *waiter = (struct store_waiter){
        .done = done, .store = store, .awaits_resize = awaits_resize, .turn = housekeeper->turn};
    LIST_INSERT_HEAD(&housekeeper->waiters, waiter, link);
    wake_locked(housekeeper);
    mutex_unlock(&housekeeper->lock);
}

void store_await_purges(struct store *store, struct store_waiter *waiter, struct task *done)
{
    begin_wait(store, waiter, done, false);
}

void store_await_resize(struct store *store, struct store_waiter *waiter, struct task *done)
{
    begin_wait(store, waiter, done, true);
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
