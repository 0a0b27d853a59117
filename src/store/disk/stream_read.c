#include "store/disk/stream_read.h"

#include <stdlib.h>

#include "store/disk/entry_read.h"
#include "store/disk/index.h"

#define BYTES_PER_TURN (128 * KIB)

/* A stream belongs to one reader thread once its task has been posted. */
struct disk_stream {
    struct task task;
    struct chunk_waiter waiter;
    struct disk_entry *entry; /* the body holds it */
    struct body *body;
    uint64_t offset;
    uint64_t end;
};

void disk_stream_enable(struct body *body, struct disk_entry *entry)
{
    body_set_disk_entry(body, entry_retain(entry), entry_release);
}

/* Returns how much of the body is in the file, and sets `*whole` if that is all. If the stream has
 * read that far, its task is posted when there is more. */
static uint64_t bytes_readable(struct disk_stream *stream, bool *whole)
{
    struct disk_entry *entry = stream->entry;
    disk_lock(entry->site->disk);
    struct pending_write *pending = entry->pending;
    *whole = !pending || !pending->source;
    uint64_t stored =
        *whole ? entry->length : pending->chunks_stored * entry->site->disk->volume->chunk_size;
    if (!*whole && stored <= stream->offset && !stream->waiter.listed) {
        stream->waiter.listed = true;
        LIST_INSERT_HEAD(&pending->waiters, &stream->waiter, link);
        if (pending->streams) /* a slow client may be holding up the writer */
            task_post(&pending->wake);
    }
    disk_unlock(entry->site->disk);
    return stored;
}

static bool read_more(struct disk_stream *stream, uint64_t stored)
{
    ASSERT(stream->offset < stored && stream->offset < stream->end);
    size_t chunk_size = stream->entry->site->disk->volume->chunk_size;
    uint64_t chunks =
        MIN((stream->offset + BYTES_PER_TURN) / chunk_size, (stream->end - 1) / chunk_size + 1);
    uint64_t start = stream->offset;
    stream->offset = MIN(stored, chunks * chunk_size);
    return entry_read_body(stream->entry, start, stream->offset, stream->body);
}

static void finish(struct disk_stream *stream, bool whole)
{
    ASSERT_ON_LOOP(stream->task.loop);
    struct disk *disk = stream->entry->site->disk;
    disk_lock(disk);
    if (stream->waiter.listed)
        LIST_REMOVE(&stream->waiter, link);
    disk_unlock(disk);
    if (whole)
        body_end(stream->body, BODY_WHOLE);
    else
        body_abandon(stream->body);
    task_cancel(&stream->task);
    body_release(stream->body);
    free(stream);
}

static void fail(struct disk_stream *stream)
{
    struct disk_entry *entry = stream->entry;
    disk_lock(entry->site->disk);
    if (!entry_is_lost(entry))
        entry_mark_broken(entry); /* or the client would start another stream at once */
    disk_unlock(entry->site->disk);
    finish(stream, false);
}

static void run(struct task *task)
{
    struct disk_stream *stream = CONTAINER_OF(task, struct disk_stream, task);
    bool whole;
    uint64_t stored = bytes_readable(stream, &whole);
    if (body_client_count(stream->body) == 0 || entry_is_lost(stream->entry) ||
        stream->offset >= stream->end)
        finish(stream, false);
    else if (stream->offset >= stored && whole)
        finish(stream, true);
    else if (stream->offset >= stored || body_is_backed_up(stream->body))
        return;
    else if (read_more(stream, stored))
        task_post(task);
    else
        fail(stream);
}

bool disk_stream_start(struct body_reader *reader, uint64_t start, uint64_t end)
{
    struct disk_entry *entry = body_disk_entry(reader->body);
    struct disk_stream *stream = entry && !entry_is_lost(entry) ? malloc(sizeof *stream) : NULL;
    struct body *body = stream ? body_create(&stream->task) : NULL;
    if (!body) {
        free(stream);
        return false;
    }
    *stream = (struct disk_stream){
        .waiter.wake = &stream->task, .entry = entry, .body = body, .offset = start, .end = end};
    task_init(&stream->task, disk_next_reader(entry->site->disk), run);
    disk_stream_enable(body, entry);
    body_stream_from(body, start);

    struct task *wake = reader->wake;
    body_detach(reader);
    body_attach(body, reader, wake);
    body_seek(reader, start);
    task_post(&stream->task);
    return true;
}
