#include "store/disk/keeper.h"

#include <stdlib.h>

#include "base/clock.h"
#include "store/disk/catalogue.h"
#include "store/disk/refill.h"
#include "store/disk/roster.h"
#include "store/disk/sections.h"
#include "store/disk/sighting.h"

#define STINT 2
#define BUSY_REST 6
#define WAITING_REST 20
#define IDLE_REST SECOND

/* After a long sweep a rack waits this many times as long, so that a stream of purges costs a
 * bounded share of a core. They are in force meanwhile. */
#define SWEEP_REST_FACTOR 4
#define LONG_SWEEP 200

#define SIGHTINGS_AT_ONCE 64
#define ENTRIES_AT_ONCE 512

enum progress {
    PROGRESS_IDLE,
    PROGRESS_WAITING, /* for the writer */
    PROGRESS_BUSY,
};

struct keeper {
    struct disk *disk;
    struct loop *loop;
    struct task wake;
    struct timer turn;
    int64_t stint_end;
    bool resting; /* between stints, which news does not cut short */
    int64_t next_review;
};

/* Sweeping. */

/* The next entries that are older than the sweep's last purge. */
static size_t take_sightings(struct rack *rack, struct sighting *out)
{
    size_t count = 0;
    rack->sweep_cursor = MIN(rack->sweep_cursor, rack->figures.objects);
    for (int i = 0; i < ENTRIES_AT_ONCE && count < SIGHTINGS_AT_ONCE && rack->sweep_cursor > 0;
         i++) {
        struct disk_entry *entry = rack_entry(rack, --rack->sweep_cursor);
        if (entry->edition.begun < rack->sweeping)
            out[count++] = sighting_take(entry);
    }
    return count;
}

/* Reading an object is what carries out its purges. False if one may have been passed over. */
static bool judge(struct disk *disk, struct sighting *sightings, size_t count)
{
    struct buffer storage = {0};
    struct transaction transaction;
    transaction_begin(&transaction, disk->volume, READING);
    for (struct sighting *sighting = sightings; sighting < sightings + count; sighting++) {
        if (sighting_describe(sighting, &transaction, &storage))
            object_release(sighting_read(sighting, &transaction, 0));
        sighting_drop(sighting);
    }
    buffer_free(&storage);
    return transaction_end(&transaction) == 0;
}

static enum progress sweep_some(struct rack *rack)
{
    struct disk *disk = rack->disk;
    struct sighting sightings[SIGHTINGS_AT_ONCE];
    size_t before = rack->sweep_cursor;
    disk_lock(disk);
    bool held_up = chores_are_many(disk);
    size_t count = held_up ? 0 : take_sightings(rack, sightings);
    disk_unlock(disk);
    if (held_up || (count > 0 && !judge(disk, sightings, count))) {
        rack->sweep_cursor = before;
        return PROGRESS_WAITING;
    }
    if (rack->sweep_cursor == 0) {
        disk_lock(disk);
        milestone_set(disk, &rack->sweep_end);
        disk_unlock(disk);
        rack->sweep_is_queued = true;
        int64_t taken = clock_steady() - rack->sweep_started;
        rack->next_sweep = clock_steady() + (taken < LONG_SWEEP ? 0 : SWEEP_REST_FACTOR * taken);
    }
    return PROGRESS_BUSY;
}

static enum progress finish_sweep(struct rack *rack)
{
    disk_lock(rack->disk);
    bool committed = milestone_is_passed(rack->disk, &rack->sweep_end);
    disk_unlock(rack->disk);
    if (!committed || !volume_sync(rack->disk->volume))
        return PROGRESS_WAITING;
    rack->swept = rack->sweeping;
    rack->sweeping = 0;
    rack->sweep_is_queued = false;
    return PROGRESS_WAITING; /* a moment, so that a stream of purges is not a stream of flushes */
}

static enum progress sweep(struct rack *rack)
{
    if (rack->sweeping == 0) {
        if (rack->swept >= rack->ledger->latest || clock_steady() < rack->next_sweep)
            return PROGRESS_IDLE;
        rack->sweeping = rack->ledger->latest;
        rack->sweep_cursor = SIZE_MAX;
        rack->sweep_started = clock_steady();
    }
    return rack->sweep_is_queued ? finish_sweep(rack) : sweep_some(rack);
}

/* The rest of the upkeep. */

/* Its purges are forgotten with its shelf, so that is held until the file's roster has lost it. */
static enum progress empty_rack(struct rack *rack)
{
    struct disk *disk = rack->disk;
    enum progress progress = PROGRESS_WAITING;
    disk_lock(disk);
    for (int i = 0; i < SIGHTINGS_AT_ONCE && rack->figures.objects > 0 && !chores_are_many(disk);
         i++) {
        entry_unlist(rack_entry(rack, rack->figures.objects - 1));
        progress = PROGRESS_BUSY;
    }
    bool done = rack->figures.objects == 0 && disk->roster_saved == disk->roster_version;
    disk_unlock(disk);
    if (!done || !volume_sync(disk->volume))
        return progress;
    disk_lock(disk);
    roster_strike(rack);
    disk_unlock(disk);
    return PROGRESS_IDLE;
}

/* A count that fades is saved too, or what was once hot would be so after every start. */
static void review_frequencies(struct rack *rack)
{
    disk_lock(rack->disk);
    size_t count = rack->figures.objects;
    for (size_t i = 0; i < MIN(count / 1024 + 1, ENTRIES_AT_ONCE) && count > 0; i++)
        entry_review_frequency(rack_entry(rack, rack->review_cursor++ % count));
    disk_unlock(rack->disk);
}

static enum progress tend(struct keeper *keeper, struct rack *rack)
{
    disk_lock(rack->disk);
    bool open = rack->open;
    disk_unlock(rack->disk);
    enum progress progress;
    do
        progress = open ? sweep(rack) : empty_rack(rack);
    while (progress == PROGRESS_BUSY && clock_steady() < keeper->stint_end);
    return progress;
}

static enum progress tend_racks(struct keeper *keeper)
{
    enum progress most = PROGRESS_IDLE;
    struct rack **racks = roster_hold(keeper->disk);
    bool reviewing = clock_steady() >= keeper->next_review;
    for (struct rack **rack = racks; rack && *rack; rack++) {
        enum progress progress = tend(keeper, *rack);
        most = MAX(most, progress);
        if (reviewing)
            review_frequencies(*rack);
    }
    if (reviewing)
        keeper->next_review = clock_steady() + IDLE_REST;
    roster_let_go(racks);
    return most;
}

/* At full speed: until it is done, misses wait for a reader thread. */
static bool read_catalogue(struct disk *disk)
{
    if (!sections_read_all(disk))
        return false;
    if (!atomic_exchange(&disk->catalogue_is_whole, true))
        refill_begin(disk->refill);
    return true;
}

static void take_turn(struct timer *timer)
{
    static const int64_t rests[] = {[PROGRESS_IDLE] = IDLE_REST,
                                    [PROGRESS_WAITING] = WAITING_REST,
                                    [PROGRESS_BUSY] = BUSY_REST};
    struct keeper *keeper = CONTAINER_OF(timer, struct keeper, turn);
    bool read = read_catalogue(keeper->disk);
    keeper->stint_end = clock_steady() + STINT;
    enum progress progress = read ? tend_racks(keeper) : PROGRESS_WAITING;
    keeper->resting = progress != PROGRESS_IDLE;
    timer_set(timer, rests[progress]);
}

static void on_wake(struct task *task)
{
    struct keeper *keeper = CONTAINER_OF(task, struct keeper, wake);
    if (!keeper->resting)
        take_turn(&keeper->turn);
}

void keeper_wake(struct keeper *keeper)
{
    task_post(&keeper->wake);
}

struct keeper *keeper_start(struct disk *disk)
{
    struct keeper *keeper = malloc(sizeof *keeper);
    struct loop *loop = keeper ? loop_create() : NULL;
    if (loop) {
        *keeper = (struct keeper){.disk = disk, .loop = loop};
        task_init(&keeper->wake, loop, on_wake);
        timer_init(&keeper->turn, loop, take_turn);
        keeper_wake(keeper);
        if (loop_start(loop, "disk-keeper"))
            return keeper;
    }
    loop_destroy(loop);
    free(keeper);
    return NULL;
}

void keeper_stop(struct keeper *keeper)
{
    if (!keeper)
        return;
    loop_stop(keeper->loop);
    timer_destroy(&keeper->turn);
    loop_destroy(keeper->loop);
    free(keeper);
}
