#include "store/disk/feed.h"

#include <stdlib.h>

#include "store/disk/catalogue.h"
#include "store/disk/chore.h"
#include "store/disk/readers.h"
#include "store/disk/record.h"

#define BYTES_PER_TURN (128 * KIB)

/* Belongs to a reader thread once it has been posted. */
struct feed {
    struct task task;
    struct waiter waiter;
    struct disk_entry *entry; /* the body holds it */
    struct body *body;
    uint64_t offset;
    uint64_t end;
};

void feed_back(struct body *body, struct disk_entry *entry)
{
    body_back(body, entry_retain(entry), entry_release);
}

/* How much of the body can be read now, and whether that is all. If it is no more than the feed has
 * had, the feed is posted when there is. */
static uint64_t measure(struct feed *feed, bool *whole)
{
    struct disk_entry *entry = feed->entry;
    disk_lock(entry->rack->disk);
    struct deposit *deposit = entry->deposit;
    *whole = !deposit || !deposit->source;
    uint64_t stored =
        *whole ? entry->length : deposit->chunks_stored * entry->rack->disk->volume->chunk_size;
    if (!*whole && stored <= feed->offset && !feed->waiter.listed) {
        feed->waiter.listed = true;
        LIST_INSERT_HEAD(&deposit->waiters, &feed->waiter, link);
        if (deposit->streams) /* a slow client may be holding it up */
            task_post(&deposit->wake);
    }
    disk_unlock(entry->rack->disk);
    return stored;
}

static bool copy(struct feed *feed, uint64_t stored)
{
    struct volume *volume = feed->entry->rack->disk->volume;
    uint64_t chunks = MIN((feed->offset + BYTES_PER_TURN) / volume->chunk_size,
                          (feed->end - 1) / volume->chunk_size + 1);
    uint64_t start = feed->offset;
    feed->offset = MIN(stored, chunks * volume->chunk_size);
    struct transaction transaction;
    transaction_begin(&transaction, volume, READING);
    /* Asked within the transaction, during which the file cannot be replaced. */
    bool copied = !entry_is_lost(feed->entry) &&
                  chunks_append(&transaction, feed->entry->number, start, feed->offset, feed->body);
    transaction_end(&transaction);
    return copied;
}

static void finish(struct feed *feed, bool whole)
{
    struct disk *disk = feed->entry->rack->disk;
    disk_lock(disk);
    if (feed->waiter.listed)
        LIST_REMOVE(&feed->waiter, link);
    disk_unlock(disk);
    if (whole)
        body_end(feed->body, BODY_WHOLE);
    else
        body_forsake(feed->body);
    task_cancel(&feed->task);
    body_release(feed->body);
    free(feed);
}

static void fail(struct feed *feed)
{
    struct disk_entry *entry = feed->entry;
    disk_lock(entry->rack->disk);
    if (!entry_is_lost(entry))
        entry_break(entry); /* or the reader would come straight back */
    disk_unlock(entry->rack->disk);
    finish(feed, false);
}

static void run(struct task *task)
{
    struct feed *feed = CONTAINER_OF(task, struct feed, task);
    bool whole;
    uint64_t stored = measure(feed, &whole);
    if (body_reader_count(feed->body) == 0 || entry_is_lost(feed->entry) ||
        feed->offset >= feed->end)
        finish(feed, false);
    else if (feed->offset >= stored && whole)
        finish(feed, true);
    else if (feed->offset >= stored || body_is_backed_up(feed->body))
        return;
    else if (copy(feed, stored))
        task_post(task);
    else
        fail(feed);
}

bool feed_reader(struct body_reader *reader, uint64_t start, uint64_t end)
{
    struct disk_entry *entry = body_backing(reader->body);
    struct feed *feed = entry && !entry_is_lost(entry) ? malloc(sizeof *feed) : NULL;
    struct body *body = feed ? body_create(&feed->task) : NULL;
    if (!body) {
        free(feed);
        return false;
    }
    *feed = (struct feed){
        .waiter.wake = &feed->task, .entry = entry, .body = body, .offset = start, .end = end};
    task_init(&feed->task, readers_choose(entry->rack->disk->readers), run);
    feed_back(body, entry);
    body_stream_from(body, start);

    struct task *wake = reader->wake;
    body_detach(reader);
    body_attach(body, reader, wake);
    body_seek(reader, start);
    task_post(&feed->task);
    return true;
}
