#include "store/disk/writer.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/holdoff.h"
#include "base/log.h"
#include "store/disk/index.h"
#include "store/disk/metadata.h"
#include "store/disk/write_op.h"

/* How long a write waits for others to share its commit. */
#define COMMIT_DELAY 50
#define RETRY_INTERVAL SECOND
#define FLUSH_LIMIT (10 * SECOND)

/* LMDB can reuse the pages that a batch frees only two commits later. So the tables leave room for
 * a few batches, and for each commit's own pages. */
#define HEADROOM_SHARE 16
#define COMMIT_PAGES 48
#define BATCHES_IN_HEADROOM 4
#define LARGEST_BATCH (8 * MIB)

/* After running out of space, the tables keep to a little less than they had, for a while. */
#define REDUCED_TARGET_PERCENT 90
#define REDUCED_TARGET_TIME (10 * SECOND)

#define ERROR_LOG_INTERVAL MINUTE
#define CAPACITY_CHECK_INTERVAL SECOND

/* After this many failures in a row a batch is a single operation. If the map is still full, the
 * file is discarded. */
#define MAP_FULL_FAILURE_LIMIT 8

/* After this many failures in a row, the writer waits RETRY_INTERVAL between batches. */
#define PROMPT_RETRIES 3

struct disk_writer {
    struct disk *disk;
    struct loop *loop;
    struct task wake;
    struct task wake_now;
    struct timer due;
    struct pause pause;
    bool starts_paused;

    bool batch_is_open;
    struct write_batch batch;
    struct buffer ops; /* the batch's array of struct write_op */
    uint64_t capacity; /* the size that the file system lets the file reach */
    struct timer capacity_check;
    uint64_t full_target;
    int64_t full_budget;
    unsigned failures; /* in a row */
    struct holdoff reduced_target;
    struct holdoff error_log;
    struct purge_file_position purge_position; /* as last committed */
};

static void log_write_error(struct disk_writer *writer, const char *what, int error)
{
    if (!holdoff_try(&writer->error_log, ERROR_LOG_INTERVAL))
        return;
    log_line("disk: cannot %s %s: %s%s; serving goes on, and new objects may not be kept", what,
             writer->disk->volume->path, mdb_strerror(error),
             volume_lacks_space(error) ? " (is the file system full?)" : "");
}

/* Capacity. */

/* The capacity is never lowered, since the file cannot give space back. */
static void raise_capacity(struct disk_writer *writer)
{
    struct volume *volume = writer->disk->volume;
    uint64_t found = volume_capacity(volume);
    uint64_t capacity = writer->capacity = MAX(writer->capacity, found);
    uint64_t headroom = capacity / HEADROOM_SHARE;
    uint64_t for_commits = MIN(COMMIT_PAGES * volume->page_size, capacity - headroom);
    writer->full_target = MAX(writer->full_target, capacity - headroom - for_commits);
    writer->full_budget = (int64_t)MIN(headroom / BATCHES_IN_HEADROOM, LARGEST_BATCH);
    if (capacity < volume->size)
        timer_set(&writer->capacity_check, CAPACITY_CHECK_INTERVAL);
}

static void on_capacity_check(struct timer *timer)
{
    struct disk_writer *writer = CONTAINER_OF(timer, struct disk_writer, capacity_check);
    uint64_t before = writer->full_target;
    raise_capacity(writer);
    if (writer->full_target != before)
        task_post(&writer->wake_now);
}

static uint64_t bytes_committed(struct volume *volume)
{
    struct transaction transaction;
    transaction_begin(&transaction, volume, READING);
    uint64_t used = transaction_bytes_used(&transaction);
    transaction_end(&transaction);
    return used;
}

static void set_first_capacity(struct disk_writer *writer)
{
    struct volume *volume = writer->disk->volume;
    raise_capacity(writer);
    if (writer->full_target == 0 && writer->capacity == volume->size)
        log_line("warning: disk is too small to hold anything in pages of %zu KB; raise it to 4M",
                 volume->page_size / KIB);
    if (writer->capacity == volume->size)
        return;
    log_line("warning: disk: cannot write %" PRIu64 " MB to %s without leaving its file system "
             "full, so it keeps to %" PRIu64 " MB until more is free; lower disk, or make room",
             writer->disk->stats.limit / MIB, volume->path, writer->capacity / MIB);
    uint64_t used = bytes_committed(volume); /* evicting these would free no disk space */
    writer->full_target = MAX(writer->full_target, used);
}

/* Batches. */

static void open_batch(struct disk_writer *writer)
{
    struct write_batch *batch = &writer->batch;
    ASSERT_ON_LOOP(writer->loop);
    ASSERT_UNLOCKED(&writer->disk->lock);
    if (writer->batch_is_open)
        return;
    writer->batch_is_open = true;
    transaction_begin(&batch->transaction, writer->disk->volume, WRITING);
    /* Each failure quarters the batch, so that a nearly full file can still take one. */
    batch->budget =
        1 + (writer->full_budget >> 2 * MIN(writer->failures, 2 * MAP_FULL_FAILURE_LIMIT));
}

/* The index only estimates sizes, so its count of free bytes is corrected from the file. */
static void measure_free_bytes(struct disk_writer *writer)
{
    struct disk *disk = writer->disk;
    uint64_t used = transaction_bytes_used(&writer->batch.transaction);
    disk_lock(disk);
    if (!holdoff_is_active(&writer->reduced_target))
        disk->target = writer->full_target;
    if (!writer->batch.transaction.error)
        disk->free_bytes = (int64_t)(disk->target + disk->discarding - used - disk->unwritten);
    disk_unlock(disk);
}

/* Returns true if it stopped early, to let the queued erasures catch up. */
static bool evict_excess(struct disk *disk)
{
    bool enough = false;
    for (bool more = true; more;) {
        disk_lock(disk);
        enough = disk->discarding > 2 * LARGEST_BATCH;
        more = !enough && disk_index_evict_excess(disk);
        disk_unlock(disk);
    }
    return enough;
}

/* Returns whether the batch has to be committed before more can be done. */
static bool run_write_ops(struct disk_writer *writer)
{
    ASSERT(writer->batch_is_open);
    struct disk *disk = writer->disk;
    struct write_batch *batch = &writer->batch;
    bool held_back = false;
    while (batch->budget > 0) {
        if (!buffer_reserve(&writer->ops, sizeof(struct write_op)))
            break;
        disk_lock(disk);
        struct disk_entry *entry = write_queue_take(disk);
        disk_unlock(disk);
        if (!entry)
            return held_back;
        struct write_op *op = (struct write_op *)(writer->ops.data + writer->ops.length);
        writer->ops.length += sizeof *op;
        *op = (struct write_op){.entry = entry};
        write_op_run(op, batch);
        held_back |= op->unfinished;
        if (batch->transaction.error && !batch->has_no_file)
            break;
    }
    return true;
}

static void handle_failure(struct disk_writer *writer, int error, uint64_t used)
{
    struct disk *disk = writer->disk;
    writer->failures++;
    disk_lock(disk);
    disk->failures++;
    disk->stats.errors += !disk->volume->failure;
    if ((error == MDB_MAP_FULL || volume_lacks_space(error)) &&
        holdoff_try(&writer->reduced_target, REDUCED_TARGET_TIME))
        disk->target = MIN(disk->target, used / 100 * REDUCED_TARGET_PERCENT);
    disk_unlock(disk);
    if (error == MDB_MAP_FULL && writer->failures >= MAP_FULL_FAILURE_LIMIT)
        volume_mark_corrupt(disk->volume, "it is too full even to delete from");
    else if (!disk->volume->failure)
        log_write_error(writer, "write", error);
}

static void finish_write_ops(struct disk_writer *writer, bool committed)
{
    for (size_t i = 0; i < writer->ops.length / sizeof(struct write_op); i++)
        write_op_finish((struct write_op *)writer->ops.data + i, committed);
    buffer_clear(&writer->ops);
}

/* Returns 0 or an error of LMDB's. */
static int commit(struct disk_writer *writer)
{
    ASSERT_ON_LOOP(writer->loop);
    ASSERT(writer->batch_is_open);
    struct disk *disk = writer->disk;
    struct transaction *transaction = &writer->batch.transaction;
    disk_lock(disk);
    uint64_t sites_version = disk->sites_version;
    bool sites_changed = sites_version != disk->saved_sites_version;
    struct purge_file_position purge_position = disk->purge_position;
    disk_unlock(disk);
    int64_t stamp = disk->volume->committed_stamp;
    if (sites_changed)
        metadata_write_sites(disk, transaction);
    if (sites_changed || writer->ops.length > 0 ||
        !purge_file_position_covers(writer->purge_position, purge_position))
        stamp = metadata_write_checkpoint(transaction, writer->batch.next_body_id, purge_position);
    int error = transaction_commit(transaction);
    writer->batch_is_open = false;

    /* With no file there is nothing to retry, and the operations only free memory. */
    finish_write_ops(writer, !error || writer->batch.has_no_file);
    if (error) {
        volume_recover(disk->volume);
        handle_failure(writer, error, bytes_committed(disk->volume));
        return error;
    }
    writer->failures = 0;
    writer->purge_position = purge_position;
    disk->volume->committed_stamp = stamp;
    disk_lock(disk);
    disk->writes_done = disk->writes_taken;
    disk->saved_sites_version = sites_version;
    disk_unlock(disk);
    return 0;
}

/* Replacing a damaged file. */

/* Returns whether any live entries are left. */
static bool mark_some_broken(struct disk *disk)
{
    ASSERT_LOCKED(&disk->lock);
    struct site_disk *site;
    TAILQ_FOREACH (site, &disk->sites, link) {
        for (int i = 0; i < 256 && site->stats.objects > 0; i++)
            entry_mark_broken(site_disk_entry(site, site->stats.objects - 1));
        if (site->stats.objects > 0)
            return true;
    }
    return false;
}

static void forget_file(struct disk_writer *writer)
{
    struct disk *disk = writer->disk;
    writer->batch.has_no_file = true;
    disk->oldest_body_id = writer->batch.next_body_id;
    for (bool more = true; more;) {
        disk_lock(disk);
        memset(disk->loaded_ranges, UINT8_MAX, sizeof disk->loaded_ranges);
        more = mark_some_broken(disk);
        disk->stats.errors += !more;
        disk_unlock(disk);
    }
}

static void replace_file(struct disk_writer *writer)
{
    ASSERT(!writer->batch_is_open);
    struct volume *volume = writer->disk->volume;
    if (!writer->batch.has_no_file) {
        if (volume->failure != volume_is_absent)
            log_line("disk: discarding %s, which is damaged: %s", volume->path, volume->failure);
        forget_file(writer);
    }
    int error = volume_replace(volume);
    if (error) {
        log_write_error(writer, "create", error);
        return;
    }
    writer->batch.has_no_file = false;
    writer->failures = 0;
    disk_lock(writer->disk);
    disk_mark_sites_changed(writer->disk);
    disk_unlock(writer->disk);
}

/* Scheduling. */

/* Runs one batch. Returns whether another is due at once. */
static bool run_batch(struct disk_writer *writer)
{
    struct disk *disk = writer->disk;
    if (disk->volume->failure) {
        if (writer->batch_is_open)
            commit(writer);
        replace_file(writer);
    }
    open_batch(writer);
    measure_free_bytes(writer);
    bool more = evict_excess(disk);
    more |= run_write_ops(writer);
    if (commit(writer) == 0)
        return more;
    /* From here on one operation is tried a second, and a stream would wait behind them all. */
    if (writer->failures >= PROMPT_RETRIES)
        write_queue_fail_streams(disk);
    return writer->failures < PROMPT_RETRIES || (writer->batch.has_no_file && more);
}

/* Returns whether another process owns the file. */
static bool drop_writes_if_frozen(struct disk *disk)
{
    ASSERT_ON_LOOP(disk->writer->loop);
    while (disk->volume->frozen) {
        disk_lock(disk);
        struct disk_entry *entry = write_queue_take(disk);
        disk->writer_is_awake = false;
        disk_unlock(disk);
        if (!entry)
            return true;
        write_op_drop(entry);
    }
    return false;
}

static void work(struct disk_writer *writer)
{
    struct disk *disk = writer->disk;
    timer_stop(&writer->due);
    if (drop_writes_if_frozen(disk))
        return;
    if (run_batch(writer)) {
        task_post(&writer->wake_now);
        return;
    }
    disk_lock(disk);
    bool left = disk->first_queued || disk->saved_sites_version != disk->sites_version ||
                disk->volume->failure || disk->target != writer->full_target;
    disk->writer_is_awake = left;
    disk_unlock(disk);
    if (left)
        timer_set(&writer->due, writer->failures > 0 ? RETRY_INTERVAL : COMMIT_DELAY);
}

static void on_due(struct timer *timer)
{
    work(CONTAINER_OF(timer, struct disk_writer, due));
}

static void on_wake_now(struct task *task)
{
    work(CONTAINER_OF(task, struct disk_writer, wake_now));
}

static void on_wake(struct task *task)
{
    struct disk_writer *writer = CONTAINER_OF(task, struct disk_writer, wake);
    if (!timer_is_set(&writer->due))
        timer_set(&writer->due, COMMIT_DELAY);
}

/* A stream's window is small, so it is emptied into the open batch without waiting to commit. */
static void on_stream(struct task *task)
{
    struct disk_entry *entry = CONTAINER_OF(task, struct pending_write, wake)->entry;
    struct disk *disk = entry->site->disk;
    struct disk_writer *writer = disk->writer;
    disk_lock(disk);
    entry_queue_write(entry);
    disk_unlock(disk);
    if (drop_writes_if_frozen(disk))
        return;
    open_batch(writer);
    if (run_write_ops(writer))
        work(writer);
    else
        on_wake(&writer->wake);
}

void disk_writer_wake(struct disk *disk)
{
    ASSERT_LOCKED(&disk->lock);
    if (!disk->writer_is_awake)
        task_post(&disk->writer->wake);
    disk->writer_is_awake = true;
}

void disk_writer_wake_now(struct disk *disk)
{
    if (!disk->writer->wake_now.queued)
        task_post(&disk->writer->wake_now);
}

void disk_writer_init_stream_task(struct disk *disk, struct task *wake)
{
    task_init(wake, disk->writer->loop, on_stream);
}

/* Starting and stopping. */

/* Runs on the writer's thread, since LMDB ties an open transaction to its thread. */
static void flush(void *context)
{
    struct disk_writer *writer = context;
    if (drop_writes_if_frozen(writer->disk))
        return;
    int64_t deadline = clock_steady() + FLUSH_LIMIT;
    for (bool more = true; more;) {
        more = run_batch(writer);
        disk_lock(writer->disk);
        more |= writer->disk->first_queued && writer->failures == 0;
        disk_unlock(writer->disk);
        more &= clock_steady() < deadline;
    }
    volume_sync(writer->disk->volume);
}

static void prepare_to_pause(struct pause *pause)
{
    struct disk_writer *writer = CONTAINER_OF(pause, struct disk_writer, pause);
    if (!writer->starts_paused)
        flush(writer);
    writer->starts_paused = false;
}

struct disk_writer *disk_writer_create(struct disk *disk)
{
    struct disk_writer *writer = calloc(1, sizeof *writer);
    if (!writer || !(writer->loop = loop_create())) {
        free(writer);
        return NULL;
    }
    writer->disk = writer->batch.disk = disk;
    task_init(&writer->wake, writer->loop, on_wake);
    task_init(&writer->wake_now, writer->loop, on_wake_now);
    timer_init(&writer->due, writer->loop, on_due);
    timer_init(&writer->capacity_check, writer->loop, on_capacity_check);
    pause_init(&writer->pause, writer->loop, prepare_to_pause);
    return writer;
}

int disk_writer_open(struct disk_writer *writer)
{
    struct disk *disk = writer->disk;
    disk->volume->on_corrupt = &writer->wake_now;
    set_first_capacity(writer);

    bool dropped;
    struct transaction transaction;
    transaction_begin(&transaction, disk->volume, READING);
    writer->batch.next_body_id = disk->first_body_id = metadata_read(disk, &transaction, &dropped);
    disk->oldest_body_id = 1;
    if (disk->first_body_id == 1) /* nothing has ever been written */
        memset(disk->loaded_ranges, UINT8_MAX, sizeof disk->loaded_ranges);
    disk_index_erase_loose_bodies(disk, &transaction);
    int error = transaction_end(&transaction);
    if (error != 0 && !disk->volume->failure)
        return error;

    /* The list of sites is saved before serving, since the purges of a dropped site are about to be
     * forgotten. */
    open_batch(writer);
    measure_free_bytes(writer);
    error = commit(writer);
    if (error != 0 && dropped && !disk->volume->failure) {
        if (error != MDB_MAP_FULL && !volume_lacks_space(error))
            return error;
        volume_mark_corrupt(disk->volume, "a site cannot be struck from it");
    }
    if (disk->volume->failure)
        run_batch(writer);
    else if (dropped)
        volume_sync(disk->volume);
    return 0;
}

bool disk_writer_start(struct disk_writer *writer)
{
    bool paused = writer->starts_paused;
    task_post(&writer->wake_now);
    bool started = loop_start(writer->loop, "disk-writer");
    if (started && paused)
        pause_await(&writer->pause);
    return started;
}

void disk_writer_pause(struct disk_writer *writer)
{
    pause_request(&writer->pause);
    pause_await(&writer->pause);
}

void disk_writer_start_paused(struct disk_writer *writer)
{
    writer->starts_paused = true;
    pause_request(&writer->pause);
}

void disk_writer_resume(struct disk_writer *writer)
{
    pause_end(&writer->pause);
}

void disk_writer_stop(struct disk_writer *writer)
{
    if (writer)
        loop_stop_after(writer->loop, flush, writer);
}

void disk_writer_destroy(struct disk_writer *writer)
{
    if (!writer)
        return;
    timer_destroy(&writer->due);
    timer_destroy(&writer->capacity_check);
    loop_destroy(writer->loop);
    buffer_free(&writer->ops);
    buffer_free(&writer->batch.scratch);
    free(writer);
}
