/* The disk tier's background thread. It loads the index after a start, sweeps out what purges
 * cover, empties closed sites and saves frequencies. It reads records but never bodies, in short
 * time slices. */
#include <stdlib.h>

#include "base/clock.h"
#include "base/holdoff.h"
#include "store/disk/entry_read.h"
#include "store/disk/index.h"
#include "store/disk/tier_copy.h"
#include "store/disk/write_op.h"

#define TIME_SLICE 2
#define BUSY_SLEEP 6
#define WAITING_SLEEP 20
#define IDLE_SLEEP SECOND

/* A sweep that takes this long is followed by a rest: see purges/sweep.h. */
#define LONG_SWEEP 200

#define SNAPSHOTS_AT_ONCE 64
#define ENTRIES_AT_ONCE 512

enum progress {
    PROGRESS_IDLE,
    PROGRESS_WAITING, /* for the writer */
    PROGRESS_BUSY,
};

struct disk_maintenance {
    struct disk *disk;
    struct loop *loop;
    struct task wake;
    struct timer next_slice;
    int64_t slice_end;
    bool throttled; /* it is sleeping between slices, and ignores wake-ups */
    struct holdoff frequency_check;
};

/* Sweeping. */

/* Takes snapshots of the next entries that were fetched before the sweep's latest purge. */
static size_t take_snapshots(struct site_disk *site, struct entry_snapshot *out)
{
    size_t count = 0;
    site->sweep.cursor = MIN(site->sweep.cursor, site->stats.objects);
    for (int i = 0; i < ENTRIES_AT_ONCE && count < SNAPSHOTS_AT_ONCE && site->sweep.cursor > 0;
         i++) {
        struct disk_entry *entry = site_disk_entry(site, --site->sweep.cursor);
        if (entry->version.fetch_stamp < site->sweep.target)
            out[count++] = entry_snapshot_take(entry);
    }
    return count;
}

/* Reading an entry applies the purges to it. False if one may have been skipped. */
static bool apply_purges(struct disk *disk, struct entry_snapshot *snapshots, size_t count)
{
    struct buffer storage = {0};
    struct transaction transaction;
    transaction_begin(&transaction, disk->volume, READING);
    for (struct entry_snapshot *snapshot = snapshots; snapshot < snapshots + count; snapshot++) {
        if (entry_read_record(snapshot, &transaction, &storage))
            object_release(entry_read_object(snapshot, &transaction, 0));
        entry_snapshot_release(snapshot);
    }
    buffer_free(&storage);
    return transaction_end(&transaction) == 0;
}

static enum progress sweep_some(struct site_disk *site)
{
    struct disk *disk = site->disk;
    struct entry_snapshot snapshots[SNAPSHOTS_AT_ONCE];
    size_t before = site->sweep.cursor;
    disk_lock(disk);
    bool held_up = write_queue_is_long(disk);
    size_t count = held_up ? 0 : take_snapshots(site, snapshots);
    disk_unlock(disk);
    if (held_up || (count > 0 && !apply_purges(disk, snapshots, count))) {
        site->sweep.cursor = before;
        return PROGRESS_WAITING;
    }
    if (site->sweep.cursor == 0) {
        disk_lock(disk);
        write_barrier_set(disk, &site->sweep_end);
        disk_unlock(disk);
        sweep_end_walk(&site->sweep, LONG_SWEEP);
    }
    return PROGRESS_BUSY;
}

static enum progress await_commit(struct site_disk *site)
{
    disk_lock(site->disk);
    bool committed = write_barrier_is_passed(site->disk, &site->sweep_end);
    disk_unlock(site->disk);
    if (!committed || !volume_sync(site->disk->volume))
        return PROGRESS_WAITING;
    sweep_finish(&site->sweep);
    return PROGRESS_WAITING; /* a pause, so that many purges share one flush */
}

static enum progress sweep(struct site_disk *site)
{
    if (!sweep_begin(&site->sweep, site->purge_list, false))
        return PROGRESS_IDLE;
    return site->sweep.cursor > 0 ? sweep_some(site) : await_commit(site);
}

/* Other background work. */

/* A site's purges are forgotten with its site_cache. So that is released only once the file has
 * durably dropped the site. */
static enum progress empty_closed_site(struct site_disk *site)
{
    struct disk *disk = site->disk;
    enum progress progress = PROGRESS_WAITING;
    disk_lock(disk);
    for (int i = 0; i < SNAPSHOTS_AT_ONCE && site->stats.objects > 0 && !write_queue_is_long(disk);
         i++) {
        entry_remove(site_disk_entry(site, site->stats.objects - 1));
        progress = PROGRESS_BUSY;
    }
    bool done = site->stats.objects == 0 && disk->saved_sites_version == disk->sites_version;
    disk_unlock(disk);
    if (!done || !volume_sync(disk->volume))
        return progress;
    disk_lock(disk);
    ASSERT(!site->open && site->stats.objects == 0);
    site_disk_unregister(site);
    disk_unlock(disk);
    return PROGRESS_IDLE;
}

/* A falling frequency is saved too, or what was once hot would be hot after every start. */
static void save_changed_frequencies(struct site_disk *site)
{
    disk_lock(site->disk);
    size_t count = site->stats.objects;
    for (size_t i = 0; i < MIN(count / 1024 + 1, ENTRIES_AT_ONCE) && count > 0; i++)
        entry_save_frequency_if_changed(site_disk_entry(site, site->frequency_cursor++ % count));
    disk_unlock(site->disk);
}

static enum progress maintain_site(struct disk_maintenance *maintenance, struct site_disk *site)
{
    disk_lock(site->disk);
    bool open = site->open;
    disk_unlock(site->disk);
    enum progress progress;
    do
        progress = open ? sweep(site) : empty_closed_site(site);
    while (progress == PROGRESS_BUSY && clock_steady() < maintenance->slice_end);
    return progress;
}

static enum progress maintain_sites(struct disk_maintenance *maintenance)
{
    ASSERT_ON_LOOP(maintenance->loop);
    ASSERT(maintenance->disk->index_is_loaded);
    enum progress most = PROGRESS_IDLE;
    struct site_disk **sites = disk_retain_sites(maintenance->disk);
    bool checks_frequencies = holdoff_try(&maintenance->frequency_check, IDLE_SLEEP);
    for (struct site_disk **site = sites; site && *site; site++) {
        enum progress progress = maintain_site(maintenance, *site);
        most = MAX(most, progress);
        if (checks_frequencies)
            save_changed_frequencies(*site);
    }
    disk_release_sites(sites);
    return most;
}

/* This is not throttled, since misses wait for a reader thread until it is done. */
static bool load_index(struct disk *disk)
{
    if (!disk_index_load_all(disk))
        return false;
    if (!atomic_exchange(&disk->index_is_loaded, true))
        tier_copier_fill_ram(disk->tier_copier);
    return true;
}

static void run_slice(struct timer *timer)
{
    static const int64_t sleeps[] = {[PROGRESS_IDLE] = IDLE_SLEEP,
                                     [PROGRESS_WAITING] = WAITING_SLEEP,
                                     [PROGRESS_BUSY] = BUSY_SLEEP};
    struct disk_maintenance *maintenance = CONTAINER_OF(timer, struct disk_maintenance, next_slice);
    bool read = load_index(maintenance->disk);
    maintenance->slice_end = clock_steady() + TIME_SLICE;
    enum progress progress = read ? maintain_sites(maintenance) : PROGRESS_WAITING;
    maintenance->throttled = progress != PROGRESS_IDLE;
    timer_set(timer, sleeps[progress]);
}

static void on_wake(struct task *task)
{
    struct disk_maintenance *maintenance = CONTAINER_OF(task, struct disk_maintenance, wake);
    if (!maintenance->throttled)
        run_slice(&maintenance->next_slice);
}

void disk_wake_maintenance(struct disk *disk)
{
    if (disk->maintenance)
        task_post(&disk->maintenance->wake);
}

struct disk_maintenance *disk_maintenance_start(struct disk *disk)
{
    struct disk_maintenance *maintenance = malloc(sizeof *maintenance);
    struct loop *loop = maintenance ? loop_create() : NULL;
    if (loop) {
        *maintenance = (struct disk_maintenance){.disk = disk, .loop = loop};
        task_init(&maintenance->wake, loop, on_wake);
        timer_init(&maintenance->next_slice, loop, run_slice);
        task_post(&maintenance->wake);
        if (loop_start(loop, "disk-maintain"))
            return maintenance;
    }
    loop_destroy(loop);
    free(maintenance);
    return NULL;
}

void disk_maintenance_stop(struct disk_maintenance *maintenance)
{
    if (!maintenance)
        return;
    loop_stop(maintenance->loop);
    timer_destroy(&maintenance->next_slice);
    loop_destroy(maintenance->loop);
    free(maintenance);
}
