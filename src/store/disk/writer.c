#include "store/disk/writer.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/pause.h"
#include "store/disk/catalogue.h"
#include "store/disk/checkpoint.h"
#include "store/disk/chore.h"
#include "store/disk/room.h"
#include "store/disk/roster.h"
#include "store/disk/sections.h"

/* How long chores wait for others to share their commit. */
#define LINGER 50
#define RETRY_INTERVAL SECOND
#define FLUSH_LIMIT (10 * SECOND)

/* Pages that a batch frees are not of use until two commits later, so the tables leave room for a
 * few batches, and for each commit's own pages. */
#define HEADROOM_SHARE 16
#define COMMIT_PAGES 48
#define BATCHES_IN_HEADROOM 4
#define LARGEST_BATCH (8 * MIB)

/* After running out of space the tables keep to a little less than they had, for a while. */
#define CRAMPED_PERCENT 90
#define CRAMPED_TIME (10 * SECOND)
#define COMPLAINT_INTERVAL MINUTE
#define CAPACITY_CHECK_INTERVAL SECOND

/* Failures in a row for a full map. By then a batch is a single chore. */
#define HOPELESS 8
#define PROMPT_RETRIES 3

struct writer {
    struct disk *disk;
    struct loop *loop;
    bool started;
    struct task rouse;
    struct task hurry;
    struct timer due;
    struct pause pause;
    bool starts_paused;

    bool batch_is_open;
    struct batch batch;
    struct buffer chores; /* an array of those in the batch */
    uint64_t capacity;    /* of the file, as far as its file system has had room */
    struct timer capacity_check;
    uint64_t full_target;
    int64_t full_allowance;
    unsigned failures; /* in a row */
    int64_t cramped_until;
    int64_t next_complaint;
    struct purge_log_position purge_position; /* that the file has been given */
    bool replacing; /* the file has been given up, and there is no new one yet */
};

static void complain(struct writer *writer, const char *what, int error)
{
    if (clock_steady() < writer->next_complaint)
        return;
    writer->next_complaint = clock_steady() + COMPLAINT_INTERVAL;
    log_line("disk: cannot %s %s: %s%s; serving goes on, and new objects may not be kept", what,
             writer->disk->volume->path, mdb_strerror(error),
             volume_lacks_space(error) ? " (is the file system full?)" : "");
}

/* Capacity. */

/* It is never lowered, since the file cannot give space back. */
static void raise_capacity(struct writer *writer)
{
    struct volume *volume = writer->disk->volume;
    uint64_t found = volume_capacity(volume);
    uint64_t capacity = writer->capacity = MAX(writer->capacity, found);
    uint64_t headroom = capacity / HEADROOM_SHARE;
    uint64_t for_commits = MIN(COMMIT_PAGES * volume->page_size, capacity - headroom);
    writer->full_target = MAX(writer->full_target, capacity - headroom - for_commits);
    writer->full_allowance = (int64_t)MIN(headroom / BATCHES_IN_HEADROOM, LARGEST_BATCH);
    if (capacity < volume->size)
        timer_set(&writer->capacity_check, CAPACITY_CHECK_INTERVAL);
}

static void on_capacity_check(struct timer *timer)
{
    struct writer *writer = CONTAINER_OF(timer, struct writer, capacity_check);
    uint64_t before = writer->full_target;
    raise_capacity(writer);
    if (writer->full_target != before)
        task_post(&writer->hurry);
}

static uint64_t bytes_committed(struct volume *volume)
{
    struct transaction transaction;
    transaction_begin(&transaction, volume, READING);
    uint64_t used = transaction_bytes_used(&transaction);
    transaction_end(&transaction);
    return used;
}

static void set_first_capacity(struct writer *writer)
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
             writer->disk->figures.limit / MIB, volume->path, writer->capacity / MIB);
    uint64_t used = bytes_committed(volume); /* evicting any of which would free nothing */
    writer->full_target = MAX(writer->full_target, used);
}

/* Batches. */

static void open_batch(struct writer *writer)
{
    struct batch *batch = &writer->batch;
    if (writer->batch_is_open)
        return;
    writer->batch_is_open = true;
    transaction_begin(&batch->transaction, writer->disk->volume, WRITING);
    batch->allowance = 1 + (writer->full_allowance >> 2 * MIN(writer->failures, 2 * HOPELESS));
}

/* The catalogue only estimates sizes, so its idea of the room left is set right from the file. */
static void measure_room(struct writer *writer)
{
    struct disk *disk = writer->disk;
    uint64_t used = transaction_bytes_used(&writer->batch.transaction);
    disk_lock(disk);
    if (clock_steady() >= writer->cramped_until)
        disk->target = writer->full_target;
    if (!writer->batch.transaction.error)
        disk->room = (int64_t)(disk->target + disk->discarding - used - disk->unwritten);
    disk_unlock(disk);
}

/* Returns whether more may be over a limit. */
static bool trim(struct disk *disk)
{
    bool enough = false;
    for (bool more = true; more;) {
        disk_lock(disk);
        enough = disk->discarding > 2 * LARGEST_BATCH;
        more = !enough && room_trim(disk);
        disk_unlock(disk);
    }
    return enough;
}

/* Returns whether the batch has to be committed before more can be done. */
static bool do_chores(struct writer *writer)
{
    struct disk *disk = writer->disk;
    struct batch *batch = &writer->batch;
    bool held_back = false;
    while (batch->allowance > 0) {
        if (!buffer_reserve(&writer->chores, sizeof(struct chore)))
            break;
        disk_lock(disk);
        struct disk_entry *entry = chores_take(disk);
        disk_unlock(disk);
        if (!entry)
            return held_back;
        struct chore *chore = (struct chore *)(writer->chores.data + writer->chores.length);
        writer->chores.length += sizeof *chore;
        *chore = (struct chore){.entry = entry};
        chore_do(chore, batch);
        held_back |= chore->unfinished;
        if (batch->transaction.error && !writer->replacing)
            break;
    }
    return true;
}

static void take_failure(struct writer *writer, int error, uint64_t used)
{
    struct disk *disk = writer->disk;
    writer->failures++;
    disk_lock(disk);
    disk->failures++;
    disk->figures.errors += !disk->volume->trouble;
    if ((error == MDB_MAP_FULL || volume_lacks_space(error)) &&
        clock_steady() >= writer->cramped_until) {
        disk->target = MIN(disk->target, used / 100 * CRAMPED_PERCENT);
        writer->cramped_until = clock_steady() + CRAMPED_TIME;
    }
    disk_unlock(disk);
    if (error == MDB_MAP_FULL && writer->failures >= HOPELESS)
        volume_condemn(disk->volume, "it is too full even to delete from");
    else if (!disk->volume->trouble)
        complain(writer, "write", error);
}

static void settle_chores(struct writer *writer, bool committed)
{
    for (size_t i = 0; i < writer->chores.length / sizeof(struct chore); i++)
        chore_settle((struct chore *)writer->chores.data + i, committed);
    buffer_clear(&writer->chores);
}

/* Returns 0 or an error of LMDB's. */
static int commit(struct writer *writer)
{
    struct disk *disk = writer->disk;
    struct transaction *transaction = &writer->batch.transaction;
    disk_lock(disk);
    uint64_t roster_version = disk->roster_version;
    bool roster_changed = roster_version != disk->roster_saved;
    struct purge_log_position purge_position = disk->purge_position;
    disk_unlock(disk);
    int64_t stamp = disk->volume->committed_stamp;
    if (roster_changed)
        roster_write(disk, transaction);
    if (roster_changed || writer->chores.length > 0 ||
        !position_covers(writer->purge_position, purge_position)) {
        roster_write_marks(transaction, writer->batch.next_number);
        stamp = checkpoint_write(transaction, purge_position);
    }
    int error = transaction_commit(transaction);
    writer->batch_is_open = false;

    /* With no file, every chore is only the freeing of memory. */
    settle_chores(writer, !error || writer->replacing);
    if (error) {
        volume_recover(disk->volume);
        take_failure(writer, error, bytes_committed(disk->volume));
        return error;
    }
    writer->failures = 0;
    writer->purge_position = purge_position;
    disk->volume->committed_stamp = stamp;
    disk_lock(disk);
    disk->chores_done = disk->chores_taken;
    disk->roster_saved = roster_version;
    disk_unlock(disk);
    return 0;
}

/* Replacing a damaged file. */

static bool break_some(struct disk *disk)
{
    struct rack *rack;
    TAILQ_FOREACH (rack, &disk->racks, link) {
        for (int i = 0; i < 256 && rack->figures.objects > 0; i++)
            entry_break(rack_entry(rack, rack->figures.objects - 1));
        if (rack->figures.objects > 0)
            return true;
    }
    return false;
}

static void forget_file(struct writer *writer)
{
    struct disk *disk = writer->disk;
    writer->replacing = true;
    disk->oldest_number = writer->batch.next_number;
    for (bool more = true; more;) {
        disk_lock(disk);
        memset(disk->sections_read, UINT8_MAX, sizeof disk->sections_read);
        more = break_some(disk);
        disk->figures.errors += !more;
        disk_unlock(disk);
    }
}

static void replace_file(struct writer *writer)
{
    struct volume *volume = writer->disk->volume;
    if (!writer->replacing) {
        if (volume->trouble != volume_is_absent)
            log_line("disk: discarding %s, which is damaged: %s", volume->path, volume->trouble);
        forget_file(writer);
    }
    int error = volume_replace(volume);
    if (error) {
        complain(writer, "create", error);
        return;
    }
    writer->replacing = false;
    writer->failures = 0;
    disk_lock(writer->disk);
    roster_change(writer->disk);
    disk_unlock(writer->disk);
}

/* Turns. */

/* Does one batch. Returns whether another is due at once. */
static bool take_turn(struct writer *writer)
{
    struct disk *disk = writer->disk;
    if (disk->volume->trouble && writer->batch_is_open)
        commit(writer);
    if (disk->volume->trouble)
        replace_file(writer);
    open_batch(writer);
    measure_room(writer);
    bool more = trim(disk);
    more |= do_chores(writer);
    if (commit(writer) == 0)
        return more;
    /* From here on one chore is tried a second, and a stream would wait for all before it. */
    if (writer->failures >= PROMPT_RETRIES)
        chores_break_streams(disk);
    return writer->failures < PROMPT_RETRIES || (writer->replacing && more);
}

/* Returns whether the file is another process's. */
static bool drop_chores_if_lent(struct disk *disk)
{
    while (disk->volume->lent) {
        disk_lock(disk);
        struct disk_entry *entry = chores_take(disk);
        disk->writer_roused = false;
        disk_unlock(disk);
        if (!entry)
            return true;
        chore_drop(entry);
    }
    return false;
}

static void work(struct writer *writer)
{
    struct disk *disk = writer->disk;
    timer_stop(&writer->due);
    if (drop_chores_if_lent(disk))
        return;
    if (take_turn(writer)) {
        task_post(&writer->hurry);
        return;
    }
    disk_lock(disk);
    bool left = disk->first_chore || disk->roster_saved != disk->roster_version ||
                disk->volume->trouble || disk->target != writer->full_target;
    disk->writer_roused = left;
    disk_unlock(disk);
    if (left)
        timer_set(&writer->due, writer->failures > 0 ? RETRY_INTERVAL : LINGER);
}

static void on_due(struct timer *timer)
{
    work(CONTAINER_OF(timer, struct writer, due));
}

static void on_hurry(struct task *task)
{
    work(CONTAINER_OF(task, struct writer, hurry));
}

static void on_rouse(struct task *task)
{
    struct writer *writer = CONTAINER_OF(task, struct writer, rouse);
    if (!timer_is_set(&writer->due))
        timer_set(&writer->due, LINGER);
}

/* A stream's window is small, so it is emptied into the open batch without waiting to commit. */
static void on_stream(struct task *task)
{
    struct disk_entry *entry = CONTAINER_OF(task, struct deposit, wake)->entry;
    struct disk *disk = entry->rack->disk;
    struct writer *writer = disk->writer;
    disk_lock(disk);
    entry_queue(entry);
    disk_unlock(disk);
    if (drop_chores_if_lent(disk))
        return;
    open_batch(writer);
    if (do_chores(writer))
        work(writer);
    else
        on_rouse(&writer->rouse);
}

void writer_rouse(struct disk *disk)
{
    if (!disk->writer_roused)
        task_post(&disk->writer->rouse);
    disk->writer_roused = true;
}

void writer_hurry(struct disk *disk)
{
    if (!disk->writer->hurry.queued)
        task_post(&disk->writer->hurry);
}

void writer_init_wake(struct disk *disk, struct task *wake)
{
    task_init(wake, disk->writer->loop, on_stream);
}

/* The writer's life. */

/* On the writer's thread, since LMDB ties an open batch to it. */
static void flush(void *context)
{
    struct writer *writer = context;
    if (drop_chores_if_lent(writer->disk))
        return;
    int64_t deadline = clock_steady() + FLUSH_LIMIT;
    for (bool more = true; more;) {
        more = take_turn(writer);
        disk_lock(writer->disk);
        more |= writer->disk->first_chore && writer->failures == 0;
        disk_unlock(writer->disk);
        more &= clock_steady() < deadline;
    }
    volume_sync(writer->disk->volume);
}

static void prepare_to_pause(struct pause *pause)
{
    struct writer *writer = CONTAINER_OF(pause, struct writer, pause);
    if (!writer->starts_paused)
        flush(writer);
    writer->starts_paused = false;
}

struct writer *writer_create(struct disk *disk)
{
    struct writer *writer = calloc(1, sizeof *writer);
    if (!writer || !(writer->loop = loop_create())) {
        free(writer);
        return NULL;
    }
    writer->disk = writer->batch.disk = disk;
    task_init(&writer->rouse, writer->loop, on_rouse);
    task_init(&writer->hurry, writer->loop, on_hurry);
    timer_init(&writer->due, writer->loop, on_due);
    timer_init(&writer->capacity_check, writer->loop, on_capacity_check);
    pause_init(&writer->pause, writer->loop, prepare_to_pause);
    return writer;
}

int writer_open(struct writer *writer)
{
    struct disk *disk = writer->disk;
    disk->volume->alarm = &writer->hurry;
    set_first_capacity(writer);

    bool dropped;
    struct transaction transaction;
    transaction_begin(&transaction, disk->volume, READING);
    writer->batch.next_number = disk->first_number = roster_read(disk, &transaction, &dropped);
    disk->oldest_number = 1;
    if (disk->first_number == 1) /* nothing has ever been written */
        memset(disk->sections_read, UINT8_MAX, sizeof disk->sections_read);
    sections_discard_loose(disk, &transaction);
    int error = transaction_end(&transaction);
    if (error != 0 && !disk->volume->trouble)
        return error;

    /* The purges of a site that has gone are about to be forgotten. */
    open_batch(writer);
    measure_room(writer);
    error = commit(writer);
    if (error != 0 && dropped && !disk->volume->trouble) {
        if (error != MDB_MAP_FULL && !volume_lacks_space(error))
            return error;
        volume_condemn(disk->volume, "a site cannot be struck from it");
    }
    if (disk->volume->trouble)
        take_turn(writer);
    else if (dropped)
        volume_sync(disk->volume);
    return 0;
}

bool writer_start(struct writer *writer)
{
    bool paused = writer->starts_paused;
    task_post(&writer->hurry);
    writer->started = loop_start(writer->loop, "disk-writer");
    if (writer->started && paused)
        pause_await(&writer->pause);
    return writer->started;
}

void writer_pause(struct writer *writer)
{
    pause_request(&writer->pause);
    pause_await(&writer->pause);
}

void writer_start_paused(struct writer *writer)
{
    writer->starts_paused = true;
    pause_request(&writer->pause);
}

void writer_resume(struct writer *writer)
{
    pause_end(&writer->pause);
}

void writer_stop(struct writer *writer)
{
    if (writer && writer->started)
        loop_stop_after(writer->loop, flush, writer);
}

void writer_destroy(struct writer *writer)
{
    if (!writer)
        return;
    timer_destroy(&writer->due);
    timer_destroy(&writer->capacity_check);
    loop_destroy(writer->loop);
    buffer_free(&writer->chores);
    buffer_free(&writer->batch.scratch);
    free(writer);
}
